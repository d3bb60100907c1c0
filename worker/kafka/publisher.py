"""Writes what came of a partition's records to the output topics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from confluent_kafka import Message

from worker import records
from worker.kafka.sender import Sender
from worker.scorer import Scored
from worker.settings import Settings

MAX_KEY = 16_384
"""Bytes. Outputs carry the input's key, so a record with a longer one is a dead letter."""

_MAX_DEAD_VALUE = 950_000  # with the key and headers, under the 1,000,000 bytes a broker takes


class Publisher:
    """Outputs go to the partition with the input's number, so that they keep the input's order."""

    def __init__(self, sender: Sender, settings: Settings, partitions: Mapping[str, int]) -> None:
        self._sender = sender
        self._settings = settings
        self._partitions = partitions

    def publish(self, partition: int, messages: Sequence[Message], scored: Scored) -> None:
        send, encode = self._sender.send, records.encode
        topic, number = self._route("scores", partition)
        for message, score in zip(messages, scored.scores, strict=False):
            if score.status == "rejected":
                self._dead_letter(partition, message, score)
            else:
                send(topic, encode(score), message.key(), partition=number)

        topic, number = self._route("alerts", partition)
        for incident in scored.incidents:
            send(topic, encode(records.alert(incident)), incident.tag, partition=number)

        topic, number = self._route("models", partition)
        source = f"{self._settings.input_topic}:{partition}"
        for notice in scored.notices:
            value = encode(records.model_notice(notice, source))
            send(topic, value, source.encode(), partition=number)

    def _dead_letter(self, partition: int, message: Message, score: records.Score) -> None:
        key, value = message.key(), message.value()
        headers = {"lkplo.id": score.id, "lkplo.error": str(score.error)}
        if len(key or b"") > MAX_KEY or len(value or b"") > _MAX_DEAD_VALUE:
            sizes = f"key {len(key or b'')} bytes, value {len(value or b'')} bytes"
            headers["lkplo.truncated"] = sizes
            key, value = key and key[:MAX_KEY], value and value[:_MAX_DEAD_VALUE]
        topic, number = self._route("dead-letters", partition)
        self._sender.send(topic, value, key, partition=number, headers=headers)

    def _route(self, output: str, partition: int) -> tuple[str, int]:
        topic = self._settings.topic(output)
        return topic, partition % self._partitions[topic]
