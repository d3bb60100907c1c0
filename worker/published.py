"""The output topics as their readers see them: the dashboard, `lkplo models` and `lkplo control`.

Anyone may write to a topic, so a record of the wrong shape is passed over.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, Any, Generic, Literal, TypeVar

import msgspec
from confluent_kafka import Message

from lkplo_stream.stream.incident import Cause

T = TypeVar("T")


class Score(msgspec.Struct, gc=False):
    key: str | None
    score: float | None
    anomaly: bool


class Alert(msgspec.Struct):
    incident: str
    state: Literal["opened", "updated", "resolved"]
    kind: str
    key: str | None
    key_count: int
    keys: list[str]
    severity: Literal["warning", "critical"]
    first_ts: int | None
    last_ts: int | None
    count: int
    peak_score: float
    explanation: list[Cause]
    reason: str | None
    at: int = 0  # when it was published


class Notice(msgspec.Struct, omit_defaults=True):
    kind: str
    message: str
    source: Annotated[str, msgspec.Meta(pattern=r"^.+:[0-9]{1,9}$")]
    group: str
    key: str | None
    model: str | None
    position: int
    reason: str | None = None
    previous: str | None = None
    rows: int | None = None
    fields: dict[str, list[str]] = {}
    settings: dict[str, Any] = {}
    command: str | None = None
    action: str | None = None
    applied: bool | None = None
    frozen: bool | None = None
    afresh: bool | None = None
    at: int = 0

    @property
    def topic(self) -> str:
        return self.source.rpartition(":")[0]

    @property
    def partition(self) -> int:
        return int(self.source.rpartition(":")[2])

    @property
    def whose(self) -> str:
        return f"partition {self.partition}" + (f", key {self.key}" if self.key else "")


class Reader(Generic[T]):
    def __init__(self, kind: type[T]) -> None:
        self._decode = msgspec.json.Decoder(kind).decode

    def __call__(self, messages: Iterable[Message]) -> list[tuple[T, int]]:
        """Each sound record, with the time at which it was published."""
        records = []
        for message in messages:
            try:
                records.append((self._decode(message.value() or b""), message.timestamp()[1]))
            except (ValueError, RecursionError):
                continue
        return records


def notices(messages: Iterable[Message]) -> list[Notice]:
    return [msgspec.structs.replace(one, at=at) for one, at in _read_notices(messages)]


def alerts(messages: Iterable[Message]) -> list[Alert]:
    return [msgspec.structs.replace(one, at=at) for one, at in _read_alerts(messages)]


scores = Reader(Score)
_read_notices, _read_alerts = Reader(Notice), Reader(Alert)
