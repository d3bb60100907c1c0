"""Reads the state topic and the group's offsets for a restore. Each call waits out an outage."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import structlog
from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from worker.errors import Interrupted, Stopped
from worker.kafka.clients import Clients, failure, raise_if_final

log = structlog.get_logger()

_TIMEOUT_SECONDS = 2
_WARN_SECONDS = 30  # before a wait is worth a warning and an unknown topic counts as gone

T = TypeVar("T")


class StateReader:
    """The blocking Kafka reads of a restore, retried until they succeed or are cancelled."""

    def __init__(self, clients: Clients, topic: str) -> None:
        self.topic = topic
        self.cancelled = threading.Event()  # once set, whatever waits raises `Stopped`
        self._reader = clients.reader()
        self._uncommitted_reader = clients.reader("read_uncommitted")

    def partition_count(self) -> int:
        def request() -> int:
            topic = self._uncommitted_reader.list_topics(self.topic, _TIMEOUT_SECONDS).topics[
                self.topic
            ]
            if topic.error or not topic.partitions:
                raise KafkaException(topic.error or KafkaError(KafkaError._UNKNOWN_TOPIC))
            return len(topic.partitions)

        return self._retry(f"read {self.topic}", request)

    def committed(self, source: TopicPartition) -> TopicPartition:
        """The group's committed offset for an input partition, with its metadata.

        The broker withholds it while a transaction that would move it is open.
        """

        def request() -> TopicPartition:
            [answer] = self._reader.committed([source], _TIMEOUT_SECONDS)
            if answer.error:
                raise KafkaException(answer.error)
            return answer

        return self._retry("read the group's offsets", request)

    def watermarks(self, partition: TopicPartition) -> tuple[int, int]:
        def request() -> tuple[int, int]:
            self._uncommitted_reader.poll(0)
            if watermarks := self._uncommitted_reader.get_watermark_offsets(
                partition, _TIMEOUT_SECONDS
            ):
                return watermarks
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

        return self._retry(f"read {partition.topic}", request)

    def records(self, number: int) -> Iterator[tuple[bytes | None, bytes | None]]:
        """Yield the keys and values of one partition of the state topic, up to its present end.

        Reaching that end waits for any transaction that is open there.
        """
        partition = TopicPartition(self.topic, number, OFFSET_BEGINNING)
        _, end = self.watermarks(partition)
        position = -1  # even an empty one is read, or a missing right would show only at a restart
        warn_at = time.monotonic() + _WARN_SECONDS
        self._reader.assign([partition])
        try:
            while position < end:
                if self.cancelled.is_set():
                    raise Stopped
                for message in self._reader.consume(1_000, 0.02):
                    if (error := message.error()) is None:
                        position = (message.offset() or 0) + 1
                        yield message.key(), message.value()
                    elif error.code() == KafkaError._PARTITION_EOF:  # markers have offsets too
                        position = message.offset() or 0
                    else:
                        raise_if_final(f"cannot read {self.topic}", error)
                if time.monotonic() > warn_at:
                    log.warning("still restoring", topic=self.topic, offset=position, end=end)
                    end = min(end, self.watermarks(partition)[1])  # if it was deleted meanwhile
                    warn_at = time.monotonic() + _WARN_SECONDS
        finally:
            self._reader.unassign()

    def close(self) -> None:
        self._reader.close()
        self._uncommitted_reader.close()

    def _retry(self, what: str, request: Callable[[], T]) -> T:
        warn_at, unknown_since = time.monotonic() + _WARN_SECONDS, None
        while not self.cancelled.is_set():
            try:
                return request()
            except KafkaException as error:
                cause, now = failure(f"cannot {what}", error), time.monotonic()
                # A partition that has just been added is unknown for a moment.
                is_unknown = "UNKNOWN" in error.args[0].name()
                unknown_since = (unknown_since or now) if is_unknown else None
                may_appear = unknown_since is not None and now - unknown_since < _WARN_SECONDS
                if not (isinstance(cause, Interrupted) or may_appear):
                    raise cause from None
                if now > warn_at:
                    log.warning("still restoring", cause=str(cause))
                    warn_at = now + _WARN_SECONDS
                self.cancelled.wait(0.1)
        raise Stopped
