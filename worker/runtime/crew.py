"""Scores a backlog's partitions in threads that take turns: one runs Python, the others kernels."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait

from confluent_kafka import Message

from lkplo_stream import taking_turns
from worker.kafka.publisher import Publisher
from worker.runtime.partition import Partition

_THREADS = 3  # kernels are two fifths of the work, so more would only wait for their turn
_WORTH_A_THREAD = 500  # events


class Crew:
    """What partitions share is touched only in turn, and by the loop only between two batches."""

    def __init__(self) -> None:
        self._pool, self._turn = ThreadPoolExecutor(_THREADS, "scoring"), threading.Lock()

    def process(self, arrived: Mapping[Partition, list[Message]], publisher: Publisher) -> None:
        """Returns, or raises the first partition's failure, only when all of them are done."""
        large = {one: own for one, own in arrived.items() if len(own) >= _WORTH_A_THREAD}
        large = large if len(large) > 1 else {}
        for partition, messages in arrived.items():
            if partition not in large:
                partition.process(messages, publisher)

        def in_turn(partition: Partition) -> None:
            with taking_turns(self._turn):
                partition.process(large[partition], publisher)

        wait(outcomes := [self._pool.submit(in_turn, one) for one in large])
        for outcome in outcomes:
            outcome.result()

    def close(self) -> None:
        self._pool.shutdown()
