"""Measures the time in which a partition surely had no event.

An empty poll does not show that: the worker may lag, or be cut off. So the broker is asked for the
partition's end, and only the time between two answers that the worker has reached counts.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from confluent_kafka import KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from worker.kafka.clients import ADMIN_PAUSE_SECONDS

REPLAYED = {"lkplo.replayed": "true"}
"""The headers of a record from `lkplo replay`."""

_INTERVAL_SECONDS = 3
_LONGEST_STEP_SECONDS = 10  # between two answers; in a longer one the broker may have been down
_NEAR_MS, _STEADY_MS, _WOBBLE_MS = 300_000, 60_000, 15_000
_OLD_MS = 86_400_000


@dataclass
class Liveness:
    """Whether event time runs with the wall clock, as it does not in a replay."""

    is_live: bool = False
    lead: float = math.inf  # of event time over Kafka's timestamps, in milliseconds
    lead_since: float = 0.0

    def note(self, message: Message, event_time: int | None) -> None:
        """It may be off by hours, as a time with no zone is, if it has kept that distance."""
        if event_time is None or (sent := message.timestamp()[1]) < 0:
            return
        if not abs(event_time - sent - self.lead) <= _WOBBLE_MS:
            self.lead, self.lead_since = event_time - sent, sent
        keeps_pace = abs(self.lead) < _NEAR_MS or sent - self.lead_since >= _STEADY_MS
        is_replayed = not REPLAYED.keys().isdisjoint(dict(message.headers() or ()))
        self.is_live = keeps_pace and not is_replayed and 1000 * time.time() - sent < _OLD_MS


class IdleMonitor:
    def __init__(self, admin: AdminClient, topic: str) -> None:
        self._admin, self._topic = admin, topic
        self._responses: dict[TopicPartition, Future[Any]] = {}
        self._asked_at = self._next_at = -math.inf
        self._idle: dict[int, tuple[int, float]] = {}  # each partition's end, and when it was so

    @property
    def is_due(self) -> bool:
        if self._responses:
            return all(one.done() for one in self._responses.values())
        return time.monotonic() >= self._next_at

    def check(self, positions: Mapping[int, int]) -> dict[int, float]:
        """The seconds that each partition has been idle since the last check. Never blocks.

        `positions` are the offsets up to which the partitions are scored.
        """
        if not self._responses:
            end = OffsetSpec.latest()  # type: ignore[no-untyped-call]
            wanted = {TopicPartition(self._topic, one): end for one in positions}
            self._asked_at = time.monotonic()
            self._next_at = self._asked_at + _INTERVAL_SECONDS
            self._admin.poll(0)
            if wanted:
                self._responses = self._admin.list_offsets(
                    wanted, request_timeout=_INTERVAL_SECONDS
                )
            return {}
        before, self._idle, seconds = self._idle, {}, {}
        for partition, response in self._responses.items():
            try:
                number, end = partition.partition, response.result().offset
            except KafkaException:
                self._next_at = time.monotonic() + ADMIN_PAUSE_SECONDS
                continue
            if 0 <= end <= positions.get(number, -1):  # a leader that has just changed says -1
                self._idle[number] = (end, self._asked_at)
                old_end, at = before.get(number, (-1, 0))
                if old_end == end and self._asked_at - at <= _LONGEST_STEP_SECONDS:
                    seconds[number] = self._asked_at - at
        self._responses = {}
        return seconds
