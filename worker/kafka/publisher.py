"""Writes what came of a partition's records to the output topics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import structlog
from confluent_kafka import Message

from worker import records
from worker.kafka.sender import Sender
from worker.kafka.topics import Topic
from worker.scorer import Scored
from worker.settings import Settings
from worker.state.layout import News

log = structlog.get_logger()

MAX_KEY = 16_384
"""Bytes. Outputs carry the input's key, so a record with a longer one is a dead letter."""

_MAX_CAUSE = 1_000


class Publisher:
    """Outputs go to the partition with the input's number, so that they keep the input's order."""

    def __init__(self, sender: Sender, settings: Settings, topics: Mapping[str, Topic]) -> None:
        self.sender = sender
        self._settings = settings
        self._topics = topics
        self._causes: Counter[str] = Counter()

    def verdicts(self, partition: int, messages: Sequence[Message], scored: Scored) -> None:
        topic, number = self._route("scores", partition)
        start = 0
        for place in (*scored.rejected, len(scored.scores)):
            values = map(records.encode, scored.scores[start:place])
            self.sender.send_many(topic, number, values, map(Message.key, messages[start:place]))
            if place < len(scored.scores):
                self._dead_letter(partition, messages[place], scored.scores[place])
            start = place + 1

    def announce(self, partition: int, news: Iterable[News]) -> None:
        for one in news:
            topic, number = self._route(one.output, partition)
            self.sender.send(topic, one.value, one.key, partition=number)

    def state(self, home: int, key: bytes, value: bytes | None, offset: int) -> None:
        topic, headers = self._settings.topic("state"), {"lkplo.offset": str(offset)}
        self.sender.send(topic, value, key, partition=home, headers=headers)

    def _dead_letter(self, partition: int, message: Message, score: records.Score) -> None:
        topic, number = self._route("dead-letters", partition)
        key, value, cause = message.key(), message.value(), str(score.error)[:_MAX_CAUSE]
        headers = {"lkplo.id": score.id, "lkplo.error": cause}
        room = self._topics[topic].room
        kept_key = key and key[: min(MAX_KEY, room // 2)]
        kept_value = value and value[: room - len(kept_key or b"")]
        if (kept_key, kept_value) != (key, value):
            sizes = f"key {len(key or b'')} bytes, value {len(value or b'')} bytes"
            headers["lkplo.truncated"] = sizes
        self.sender.send(topic, kept_value, kept_key, partition=number, headers=headers)

        kind = cause.partition(":")[0]
        self._causes[kind] += 1
        if (count := self._causes[kind]) in (1, 10, 100, 1_000) or count % 10_000 == 0:
            log.warning("dead letter", id=score.id, cause=cause, of_this_kind=count)

    def _route(self, output: str, partition: int) -> tuple[str, int]:
        topic = self._settings.topic(output)
        return topic, partition % self._topics[topic].partitions
