"""What an alert says."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

MAX_IDS = 20

Severity = Literal["warning", "critical"]
Resolution = Literal["recovered", "adopted", "silent"]


@dataclass(frozen=True)
class Contribution:
    """One field's part in making an event odd."""

    field: str
    observed: float | str
    expected: float | str
    share: float


class Peak(Struct, frozen=True):
    """The oddest event of an incident."""

    position: int  # in the stream
    time: float
    series: str | None  # whose past it belongs to; mostly its key's
    marks: dict[str, str]  # what is odd about it apart from its numbers, by field


Explanation = tuple[str | None, tuple[Contribution, ...], Peak]
"""An event's kind, what makes it odd, and where to find it again."""


class FieldContext(Struct, frozen=True):
    """One field's readings around an incident. The lists are equally long, and oldest first."""

    field: str
    ts: list[int | None]
    observed: list[float | str]
    expected: list[float | str]
    low: list[float | None]  # of the expected range
    high: list[float | None]
    anomaly: list[bool]


class Pattern(Struct, frozen=True):
    """What an incident looked like, for a false alarm to be known again."""

    events: int  # in a row, at most
    examples: tuple[dict[str, float | str], ...]  # by field: its deviation, or else a mark


class Incident(Struct, frozen=True):
    """A key's run of anomalies or its silence, as it stands. docs/records.md describes the fields.

    It is a Struct because it is copied for each anomaly, which a dataclass would make the main cost
    of an outage.
    """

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
    explanation: tuple[Contribution, ...]  # of the peak
    reason: Resolution | None = None
    tag: bytes | None = None  # that the caller gave its first event
    kind: Literal["key", "storm", "event"] = "key"
    key_count: int = 1  # in a storm, an estimate
    keys: tuple[str, ...] = ()  # a storm's first few
    cause: Literal["anomaly", "silence"] = "anomaly"
    event_kind: str | None = None  # of the peak, where events are of several kinds
    muted: bool = False
    context: tuple[FieldContext, ...] = ()  # one for each entry of the explanation
    pattern: Pattern | None = None

    def __hash__(self) -> int:
        return hash((self.id, self.state, self.count))


class Announcement(Struct, frozen=True):
    """An incident that is still to be given its context, and its places in the stream."""

    incident: Incident
    peak: Peak
    first: int  # the positions of its first and last anomaly
    last: int
    now: int
