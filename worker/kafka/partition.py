"""One owned input partition: its detector, and how far it has come."""

from __future__ import annotations

import math
import time

from confluent_kafka import TIMESTAMP_NOT_AVAILABLE, Message

from worker.decode import Bad, Record
from worker.kafka.publisher import MAX_KEY, Publisher
from worker.refits import RefitPool
from worker.registry import Decode, RegistryDown
from worker.scorer import Arrivals, Scorer, log_notice
from worker.settings import Settings

_KEY_TOO_LONG = Bad(f"key too long: more than {MAX_KEY:,} bytes")
_RETRY_SECONDS = 0.5


class Partition:
    def __init__(
        self,
        number: int,
        settings: Settings,
        decode: Decode,
        publisher: Publisher,
        refits: RefitPool,
    ) -> None:
        self.number = number
        self._prefix = f"{settings.input_topic}:{number}:"
        self._decode = decode
        self._publisher = publisher
        self._retry_at: float | None = None
        self._scorer = Scorer(settings, lambda request: refits.submit(self.engine, request))
        self.engine = self._scorer.engine
        self._backlog: list[Message] = []  # consumed, and not yet scored
        self.next_offset: int | None = None  # every record before it has had its output sent

    @property
    def held(self) -> bool:
        """It waits for its first model, or for the schema registry."""
        return self.engine.waiting or self._retry_at is not None

    @property
    def due(self) -> bool:
        return self._retry_at is not None and time.monotonic() >= self._retry_at

    def take(self, messages: list[Message]) -> None:
        """Score and publish what can be. With no messages, catch up after a wait."""
        self._backlog += messages
        records = [] if self.held and not self.due else self._decode_backlog()
        batch = self._backlog[: len(records)]
        scored = self._scorer.score(
            Arrivals(
                records=records,
                ids=[f"{self._prefix}{message.offset()}" for message in batch],
                keys=[message.key() for message in batch],
                times=[_timestamp(message) for message in batch],
            )
        )
        self._publisher.publish(self.number, batch, scored)
        for notice in scored.notices:
            log_notice(notice, partition=self.number)
        if done := len(scored.scores):
            self.next_offset = (batch[done - 1].offset() or 0) + 1
            del self._backlog[:done]

    def _decode_backlog(self) -> list[Record]:
        """Up to the first record whose schema cannot be fetched now."""
        records: list[Record] = []
        self._retry_at = None
        try:
            for message in self._backlog:
                too_long = len(message.key() or b"") > MAX_KEY
                records.append(_KEY_TOO_LONG if too_long else self._decode(message.value()))
        except RegistryDown:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
        return records


def _timestamp(message: Message) -> float:
    kind, milliseconds = message.timestamp()
    return math.nan if kind == TIMESTAMP_NOT_AVAILABLE or milliseconds < 0 else milliseconds
