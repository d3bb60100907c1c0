"""One owned input partition: its detector, and how far it has come."""

from __future__ import annotations

import math

from confluent_kafka import TIMESTAMP_NOT_AVAILABLE, Message

from worker.decode import Bad, Record, decode
from worker.kafka.publisher import MAX_KEY, Publisher
from worker.refits import RefitPool
from worker.scorer import Arrivals, Scorer, log_notice
from worker.settings import Settings


class Partition:
    def __init__(
        self, number: int, settings: Settings, publisher: Publisher, refits: RefitPool
    ) -> None:
        self.number = number
        self._prefix = f"{settings.input_topic}:{number}:"
        self._publisher = publisher
        self._scorer = Scorer(settings, lambda request: refits.submit(self.engine, request))
        self.engine = self._scorer.engine
        self._backlog: list[Message] = []  # consumed, and held back for the first model
        self.next_offset: int | None = None  # every record before it has had its output sent

    def take(self, messages: list[Message]) -> None:
        """Score and publish what can be. With no messages, catch up after a refit."""
        self._backlog += messages
        batch = [] if self.engine.waiting else self._backlog
        scored = self._scorer.score(
            Arrivals(
                records=[_decode(message) for message in batch],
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


def _decode(message: Message) -> Record:
    if len(message.key() or b"") > MAX_KEY:
        return Bad(f"key too long: more than {MAX_KEY:,} bytes")
    return decode(message.value())


def _timestamp(message: Message) -> float:
    kind, milliseconds = message.timestamp()
    return math.nan if kind == TIMESTAMP_NOT_AVAILABLE or milliseconds < 0 else milliseconds
