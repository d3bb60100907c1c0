"""A producer that never drops a record in silence."""

from __future__ import annotations

import threading
import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import structlog
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from worker.errors import Failure, Interrupted
from worker.kafka.clients import failure

log = structlog.get_logger()

_STUCK_SECONDS = 10  # with no delivery confirmed, before a warning


class Sender:
    """Wraps a producer, and turns any failed delivery into an exception."""

    def __init__(self, producer: Producer) -> None:
        self._producer = producer
        self._failure: Failure | None = None
        self._unconfirmed = 0
        self._stuck_since: float | None = None

    def send(self, topic: str, value: bytes | None, key: bytes | None, **more: Any) -> None:
        """Produce one record. Blocks while the producer's queue is full."""
        while True:
            try:
                self._producer.produce(topic, value, key, on_delivery=self._on_failure, **more)
            except BufferError:
                self.confirmed(0.05)
            except KafkaException as error:
                self.check()  # an earlier failure is the cause
                raise failure(f"cannot write to {topic}", error) from None
            else:
                return

    def send_many(
        self, topic: str, partition: int, values: Iterable[bytes], keys: Iterable[bytes | None]
    ) -> None:
        """Produce many records to one partition, with less work for each than `send` does."""
        produce, on_failure = self._producer.produce, self._on_failure
        for value, key in zip(values, keys, strict=True):
            try:
                produce(topic, value, key, partition, on_failure)
            except (BufferError, KafkaException):
                self.send(topic, value, key, partition=partition)

    def confirmed(self, timeout: float) -> bool:
        """Whether all that was sent has been delivered. An empty queue alone does not say so."""
        unconfirmed = self._poll_deliveries(timeout)
        self.check()
        self._stuck_since = (
            (self._stuck_since or time.monotonic())
            if unconfirmed >= self._unconfirmed > 0
            else None
        )
        self._unconfirmed = unconfirmed
        if self._stuck_since and time.monotonic() - self._stuck_since > _STUCK_SECONDS:
            self._stuck_since = None
            log.warning("Kafka is not confirming what was sent; waiting", records=unconfirmed)
        return not unconfirmed

    def check(self) -> None:
        """Raise `Failure` if any delivery has ever failed."""
        self._poll_deliveries(0)
        if self._failure:
            raise self._failure

    def abandon(self) -> None:
        """Purge the records that have not been delivered."""
        self._producer.purge()
        with suppress(Failure):
            self._poll_deliveries(0)

    def discard(self) -> None:
        """End an abandoned producer's threads, which may be spinning. That can take long."""

        def close() -> None:
            with suppress(KafkaException, KafkaError, SystemError):  # type: ignore[arg-type]
                self._producer.close()

        warnings.filterwarnings("ignore", "Producer .* during close")  # as that it was fenced
        threading.Thread(target=close, name="discard", daemon=True).start()

    def _poll_deliveries(self, timeout: float) -> int:
        """Serve delivery reports for up to `timeout`. Returns how many are still outstanding."""
        what = "cannot write to Kafka"
        try:
            if timeout:
                return self._producer.flush(timeout)
            self._producer.poll(0)
            return len(self._producer)
        # The producer as a whole has failed. The binding raises that bare, or loses it.
        except (KafkaException, KafkaError) as error:  # type: ignore[misc]
            cause = failure(what, error)
        except SystemError:
            cause = Interrupted(f"{what}: the producer has failed")
        raise self._failure or cause

    def _on_failure(self, error: KafkaError | None, message: Message) -> None:
        # One refusal fails all that is queued behind it, so a fatal cause wins over the others.
        if error and type(self._failure) is not Failure:
            latest = failure(f"cannot write to {message.topic()}", error)
            self._failure = latest if type(latest) is Failure else self._failure or latest
