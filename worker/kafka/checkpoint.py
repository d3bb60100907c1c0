"""The order that keeps data safe: outputs are confirmed first, and offsets committed after."""

from __future__ import annotations

from collections.abc import Iterable

import structlog
from confluent_kafka import Consumer, KafkaException, TopicPartition

from worker.kafka.clients import cause_of
from worker.kafka.partition import Partition
from worker.kafka.sender import Sender

log = structlog.get_logger()


class AtLeastOnce:
    def __init__(self, consumer: Consumer, sender: Sender, topic: str) -> None:
        self._consumer = consumer
        self._sender = sender
        self._topic = topic
        self._committed: dict[int, int] = {}

    def commit(self, partitions: Iterable[Partition], timeout: float) -> bool:
        """False if something is left uncommitted. Raises `Failure` if an output was refused."""
        offsets = [
            TopicPartition(self._topic, one.number, one.next_offset)
            for one in partitions
            if one.next_offset is not None and one.next_offset != self._committed.get(one.number)
        ]
        if not self._sender.confirmed(timeout):
            return False
        if not offsets:
            return True
        try:
            answers = self._consumer.commit(offsets=offsets, asynchronous=False)
        except KafkaException as error:  # as in a rebalance; the next commit covers these too
            log.warning("offsets not committed", cause=cause_of(error))
            return False
        self._committed |= {one.partition: one.offset for one in answers if not one.error}
        return not any(one.error for one in answers)
