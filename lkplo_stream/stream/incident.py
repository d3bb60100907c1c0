"""What an alert says."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

MAX_IDS = 20

Severity = Literal["warning", "critical"]
Resolution = Literal["recovered", "adopted", "silent"]


@dataclass(frozen=True)
class Cause:
    field: str
    observed: float | str
    expected: float | str
    share: float


class Incident(Struct, frozen=True):
    """Copied for each anomaly, which a dataclass would make the main cost of an outage."""

    id: str
    state: Literal["opened", "updated", "resolved"]
    key: str | None
    severity: Severity
    first_time: int | None
    last_time: int | None
    count: int
    peak_score: float
    ids: tuple[str, ...]  # of the first `MAX_IDS` anomalies
    model: str  # that gave the peak score
    explanation: tuple[Cause, ...]  # of the peak
    reason: Resolution | None = None
    tag: bytes | None = None
    kind: Literal["key", "storm", "event"] = "key"
    key_count: int = 1  # in a storm, an estimate
    keys: tuple[str, ...] = ()  # a storm's first few
