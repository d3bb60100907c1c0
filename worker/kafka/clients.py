"""Builds librdkafka clients from the settings, and turns their troubles into clear lines."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from worker.errors import Failure, Misuse, Stopped
from worker.settings import Settings

log = structlog.get_logger()

Client = TypeVar("Client")

LARGEST_RECORD = 1_000_000
"""Bytes: what librdkafka sends, and a broker takes, unless told otherwise."""

_CONSUMER = {
    "group.protocol": "classic",
    "partition.assignment.strategy": "cooperative-sticky",
    "fetch.queue.backoff.ms": 10,  # the default stalls fetching for a second when the queue is full
    "fetch.wait.max.ms": 100,  # a resumed partition waits for the fetch in flight
    "queued.max.messages.kbytes": 16_384,
}
_PRODUCER = {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",  # as Java's clients
    "delivery.report.only.error": True,  # spares a Python call for each success
    "linger.ms": 5,
    "queue.buffering.max.kbytes": 65_536,
}
_GUARANTEED = {  # what the promise of no loss rests on
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
}
_QUIET_SECONDS = 30  # between two warnings of the same trouble


class Clients:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._passed = {name: value.get_secret_value() for name, value in settings.kafka.items()}
        for name, value in self._passed.items():
            unsafe = name in ("acks", "request.required.acks") and value not in ("all", "-1")
            if unsafe or (name in _GUARANTEED and value.lower() != "false"):
                raise Misuse(f"the Kafka property {name}={value} would let events be lost")
        if "transactional.id" in self._passed:
            raise Misuse("the Kafka property transactional.id cannot be set")
        self._connected = False
        self._trouble: str | None = None
        self._warned_at: dict[int, float] = {}
        self.fatal: str | None = None

    def admin(self) -> AdminClient:
        return self._build(AdminClient, {})

    def producer(self, largest: int = LARGEST_RECORD) -> Producer:
        """`largest` is the smallest limit on size among the topics that it writes to."""
        return self._build(Producer, _PRODUCER | {"batch.size": largest * 9 // 10})

    def consumer(self, **properties: Any) -> Consumer:
        group = {
            "group.id": self._settings.group_id or self._settings.prefix,
            "auto.offset.reset": self._settings.offset_reset,
        }
        own = _CONSUMER | group | properties
        if self._passed.get("group.protocol") == "consumer":  # then the broker assigns
            del own["partition.assignment.strategy"]
        return self._build(Consumer, own)

    def connect(self, admin: AdminClient, stopped: Callable[[], bool]) -> dict[str, int]:
        """Wait for a broker. Returns each topic's number of partitions."""
        deadline = time.monotonic() + self._settings.connect_timeout
        while time.monotonic() < deadline and not stopped():
            try:
                metadata = admin.list_topics(timeout=min(2, self._settings.connect_timeout))
            except KafkaException:
                admin.poll(0)
            else:
                self._connected = True
                return {name: len(topic.partitions) for name, topic in metadata.topics.items()}
        if stopped():
            raise Stopped
        raise Failure(
            f"cannot reach Kafka at {self._settings.bootstrap_servers}: "
            f"{self._trouble or 'no answer'}. Is it running, and is --bootstrap-servers right?"
        )

    def _build(self, kind: Callable[[dict[str, Any]], Client], own: dict[str, Any]) -> Client:
        common = {
            "bootstrap.servers": self._settings.bootstrap_servers,
            "client.id": "lkplo",
            "error_cb": self._on_error,
            "logger": _LIBRDKAFKA_LOG,
        }
        try:
            return kind(common | own | self._passed | _GUARANTEED)
        except (KafkaException, TypeError, ValueError) as error:
            raise Misuse(f"a Kafka property is wrong: {self._redact(cause_of(error))}") from None

    def _on_error(self, error: KafkaError) -> None:
        cause = self._redact(error.str())
        if error.fatal():
            self.fatal = cause
        elif error.code() != KafkaError._ALL_BROKERS_DOWN:  # says nothing of why
            self._trouble = re.sub(r"^\S+: | \(after \d+ms.*", "", cause)
            last = self._warned_at.get(error.code(), -_QUIET_SECONDS)
            if self._connected and time.monotonic() - last >= _QUIET_SECONDS:
                self._warned_at[error.code()] = time.monotonic()
                log.warning("trouble with Kafka; retrying", cause=cause)

    def _redact(self, message: str) -> str:
        for name, value in self._passed.items():
            if value and re.search(r"password|secret|\.pem|jaas|token|passphrase", name):
                message = message.replace(value, "***")
        return message


def cause_of(error: Exception) -> str:
    detail = error.args[0] if error.args else error
    return detail.str() if isinstance(detail, KafkaError) else str(detail)


class _AtDebugLevel(logging.Handler):
    """librdkafka repeats in its log what `_on_error` reports, once for every attempt."""

    def emit(self, record: logging.LogRecord) -> None:
        log.debug(record.getMessage())


_LIBRDKAFKA_LOG = logging.Logger("librdkafka")  # noqa: LOG001 - kept out of the root logger's tree
_LIBRDKAFKA_LOG.addHandler(_AtDebugLevel())
