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
    series: str | None  # the name under which its baselines are kept, which is usually its key
    marks: dict[str, str]  # by field, an odd category or a mark such as `patterns.FROZEN`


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
    """What an incident looked like, so that a repeat of a false alarm can be recognised."""

    events: int  # the length of its longest run of odd events
    examples: tuple[dict[str, float | str], ...]  # each maps fields to their deviations or marks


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
    model: str  # the id of the model that gave the peak score
    explanation: tuple[Contribution, ...]  # of the peak, and of any other fault that joined it
    reason: Resolution | None = None
    tag: bytes | None = None  # the tag that the caller gave its first event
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
    """An alert that does not have its context yet, with the positions needed to look that up."""

    incident: Incident
    peak: Peak
    first: int  # the positions of its first and last anomaly
    last: int
    now: int  # the position of the event at which it is announced
