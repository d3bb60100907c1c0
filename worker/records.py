"""The JSON records that the worker publishes. `docs/schemas` describes them."""

from __future__ import annotations

from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType

from lkplo_stream.stream.incident import Incident
from lkplo_stream.stream.notices import Notice

VERSION = 1

_encoder = msgspec.json.Encoder()
encode, encode_lines = _encoder.encode, _encoder.encode_lines


class Score(msgspec.Struct, gc=False):
    v: int
    id: str
    key: str | None
    ts: int | None
    status: Literal["scored", "warming", "rejected"]
    score: float | None
    anomaly: bool
    model: str | None
    event_id: str | UnsetType | None = UNSET
    error: str | UnsetType = UNSET


def alert(incident: Incident) -> dict[str, object]:
    return {
        "v": VERSION,
        "incident": incident.id,
        "state": incident.state,
        "kind": incident.kind,
        "key": incident.key,
        "key_count": incident.key_count,
        "keys": incident.keys,
        "severity": incident.severity,
        "first_ts": incident.first_time,
        "last_ts": incident.last_time,
        "count": incident.count,
        "peak_score": incident.peak_score,
        "ids": incident.ids,
        "model": incident.model,
        "explanation": incident.explanation,
        "reason": incident.reason,
    }


def model_notice(notice: Notice, source: str, group: str) -> dict[str, object]:
    return {
        "v": VERSION,
        "kind": notice.kind,
        "message": notice.message,
        "source": source,
        "group": group,
        "key": notice.key,
        "model": notice.model,
        "position": notice.position,
        "ts": notice.time,
        **notice.details,
    }
