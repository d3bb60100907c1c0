"""A producer that never drops a record in silence."""

from __future__ import annotations

from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from worker.errors import Failure
from worker.kafka.clients import cause_of


class Sender:
    def __init__(self, producer: Producer) -> None:
        self._producer = producer
        self._failure: str | None = None

    def send(self, topic: str, value: bytes | None, key: bytes | None, **more: Any) -> None:
        """Blocks while the producer's queue is full."""
        while True:
            try:
                self._producer.produce(topic, value, key, on_delivery=self._on_failure, **more)
            except BufferError:
                self._producer.flush(0.05)
                self.check()
            except KafkaException as error:
                raise Failure(f"cannot write to {topic}: {cause_of(error)}") from None
            else:
                return

    def confirmed(self, timeout: float) -> bool:
        """Whether all that was sent has been delivered. An empty queue alone does not say so."""
        waiting = self._producer.flush(timeout)
        self.check()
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
