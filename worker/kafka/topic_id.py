"""Detects that a topic was created again under the same name, or has gained partitions."""

from __future__ import annotations

import time
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient

from worker.errors import Interrupted
from worker.kafka.clients import ADMIN_PAUSE_SECONDS

_INTERVAL_SECONDS = 5  # between two requests for the id, and the timeout of each


class TopicIdMonitor:
    """Polls a topic's id, which changes when the topic is recreated.

    The consumer does not notice that: it would go on in the new topic from its offset in the old.
    The same answer gives the topic's number of partitions.
    """

    def __init__(self, admin: AdminClient, topic: str) -> None:
        self._admin, self.name = admin, topic
        self._has_paused, self._next_request_at = False, 0.0
        self.partitions: int | None = None  # until the broker has answered
        self._request_id()
        self.id = self._received_id()  # None if the broker is too old to say
        self._note_partitions()

    def check(self) -> None:
        """Raise `Interrupted` if the topic's id has changed. Never blocks."""
        if self._response.done():
            self._note_partitions()
        if self._response.done() and time.monotonic() >= self._next_request_at:
            self._admin.poll(0)
            if self._response.exception() and not self._has_paused:
                self._has_paused = True
                self._next_request_at = time.monotonic() + ADMIN_PAUSE_SECONDS
                return
            before, self.id = self.id, self._received_id() or self.id
            self._request_id()
            if before and self.id != before:
                raise Interrupted(f"{self.name} was deleted and made anew")

    def _request_id(self) -> None:
        topics = TopicCollection([self.name])
        responses = self._admin.describe_topics(topics, request_timeout=_INTERVAL_SECONDS)
        self._response: Future[Any] = responses[self.name]
        self._has_paused, self._next_request_at = False, time.monotonic() + _INTERVAL_SECONDS

    def _note_partitions(self) -> None:
        if not self._response.exception():
            self.partitions = len(self._response.result().partitions) or self.partitions

    def _received_id(self) -> str | None:
        try:
            uuid = self._response.result().topic_id
        except KafkaException:
            return None
        return str(uuid) if uuid.get_most_significant_bits() else None
