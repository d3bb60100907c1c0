"""The partitions that this worker owns: those being restored, and those being scored."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import structlog
from confluent_kafka import Consumer, KafkaException, TopicPartition

from lkplo_stream.stream.vitals import vitals
from worker.kafka.identity import Identity
from worker.kafka.partition import Partition
from worker.monitoring.metrics import Reading
from worker.refits import RefitPool
from worker.state.restorer import Restore, Restorer, Start

log = structlog.get_logger()


class Assignment:
    """Records that arrive for a partition while it is restored are dropped, and fetched again."""

    def __init__(
        self,
        consumer: Consumer,
        topic: Identity,
        restorer: Restorer,
        refits: RefitPool,
        build: Callable[[int, Start], Partition],
    ) -> None:
        self._consumer, self._identity, self._topic = consumer, topic, topic.name
        self._restorer, self._refits, self._build = restorer, refits, build
        self.running: dict[int, Partition] = {}
        self.restoring: dict[int, Restore] = {}
        self._paused: set[int] = set()

    def add(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            log.info("restoring", partition=number)
            self.restoring[number] = self._restorer.begin(number, self._identity.id)
            self._pause(number, True)

    def drop(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            if partition := self.running.pop(number, None):
                self._refits.forget(partition.engine)
            if restore := self.restoring.pop(number, None):
                restore.drop()
            self._pause(number, False)  # librdkafka would keep it paused if it came back

    def rewind(self, lost: Iterable[int] = ()) -> None:
        """Forget all that is not committed: the detectors, and the consumer's positions."""
        self.drop(lost)
        numbers = [*self.running, *self.restoring]
        self.drop(numbers)
        self.add(numbers)

    def start_restored(self) -> None:
        """Raises `Failure` if a partition's state cannot be had."""
        for number in [n for n, restore in self.restoring.items() if restore.future.done()]:
            start = self.restoring[number].future.result()
            self._pause(number, False)
            try:
                self._consumer.seek(TopicPartition(self._topic, number, start.progress.offset))
            except KafkaException:  # the consumer has not begun to fetch it yet
                continue
            del self.restoring[number]
            self.running[number] = self._build(number, start)
            log.info("scoring", partition=number, offset=start.progress.offset)

    def hold_back(self) -> None:
        """Pause each partition while it cannot go on, so that its backlog stays small."""
        for number, partition in self.running.items():
            self._pause(number, partition.held)

    def readings(self) -> dict[int, Reading]:
        readings = {}
        for number, partition in self.running.items():
            asked = TopicPartition(self._topic, number)
            _, end = self._consumer.get_watermark_offsets(asked, cached=True)
            progress = partition.progress
            # The consumer passes over transactions' markers, which are never scored.
            passed = 0 if partition.held else self._consumer.position([asked])[0].offset
            lag = max(end - max(progress.offset, passed), 0)
            readings[number] = Reading(lag, progress.serving_since, vitals(partition.engine))
        return readings

    def _pause(self, number: int, paused: bool) -> None:
        if paused != (number in self._paused):
            switch = self._consumer.pause if paused else self._consumer.resume
            switch([TopicPartition(self._topic, number)])
            self._paused ^= {number}
