"""A producer that never drops a record in silence."""

from __future__ import annotations

import time
from typing import Any

import structlog
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from worker.errors import Failure
from worker.kafka.clients import cause_of

log = structlog.get_logger()

_STUCK_SECONDS = 10


class Sender:
    def __init__(self, producer: Producer) -> None:
        self._producer = producer
        self._failure: str | None = None
        self._waiting = 0
        self._stuck_since: float | None = None

    def send(self, topic: str, value: bytes | None, key: bytes | None, **more: Any) -> None:
        """Blocks while the producer's queue is full."""
        while True:
            try:
                self._producer.produce(topic, value, key, on_delivery=self._on_failure, **more)
            except BufferError:
                self.confirmed(0.05)
            except KafkaException as error:
                raise Failure(f"cannot write to {topic}: {cause_of(error)}") from None
            else:
                return

    def confirmed(self, timeout: float) -> bool:
        """Whether all that was sent has been delivered. An empty queue alone does not say so."""
        waiting = self._producer.flush(timeout)
        self.check()
        self._stuck_since = (
            (self._stuck_since or time.monotonic()) if waiting >= self._waiting > 0 else None
        )
        self._waiting = waiting
        if self._stuck_since and time.monotonic() - self._stuck_since > _STUCK_SECONDS:
            self._stuck_since = None
            log.warning("Kafka is not confirming what was sent; waiting", records=waiting)
        return not waiting

    def check(self) -> None:
        """Raises `Failure` from the first failed delivery on."""
        self._producer.poll(0)
        if self._failure:
            raise Failure(self._failure)

    def abandon(self) -> None:
        self._producer.purge()
        self._producer.poll(0)

    def _on_failure(self, error: KafkaError | None, message: Message) -> None:
        if error and not self._failure:
            self._failure = f"cannot write to {message.topic()}: {error.str()}"
