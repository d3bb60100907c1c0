"""Groups a key's run of anomalies into one incident."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from lkplo_stream.arrays import Floats

CALM_EVENTS = 50
"""An incident has recovered after this many normal events in a row from its key."""
SILENT_EVENTS = 50_000
"""It has gone silent after this many events from other keys alone."""
MAX_OPEN = 10_000
MAX_IDS = 20
_CRITICAL_MARGIN = 3  # a thousand times rarer than the alert rate

Resolution = Literal["recovered", "adopted", "silent"]


@dataclass(frozen=True)
class Source:
    """Where and when each event of a batch came from."""

    ids: Sequence[str]
    keys: Sequence[str | None]
    times: Floats  # epoch milliseconds; NaN if unknown
    tags: Sequence[bytes | None]  # the driver's own; an incident keeps that of its first event


@dataclass(frozen=True)
class Cause:
    field: str
    observed: float | str
    expected: float | str
    share: float


@dataclass(frozen=True)
class Incident:
    id: str
    state: Literal["opened", "resolved"]
    key: str | None
    severity: Literal["warning", "critical"]
    first_time: int | None
    last_time: int | None
    count: int
    peak_score: float
    ids: tuple[str, ...]  # of the first `MAX_IDS` anomalies
    model: str  # that gave the peak score
    explanation: tuple[Cause, ...]  # of the peak
    reason: Resolution | None = None
    tag: bytes | None = None


@dataclass
class _Open:
    incident: Incident
    calm: int
    seen_at: int


@dataclass
class Incidents:
    threshold: float
    open: dict[str | None, _Open] = field(default_factory=dict)  # the stalest first
    position: int = 0

    def __post_init__(self) -> None:
        self.open = OrderedDict(self.open)  # a plain dict is slow to find its first among deletions

    def observe(
        self,
        source: Source,
        places: Sequence[int],
        scores: Floats,
        models: Sequence[str],
        explain: Callable[[int], tuple[Cause, ...]],
    ) -> list[Incident]:
        """Take the scores of the events at `places` in a batch. Returns what is to be announced."""
        if not self.open and not (scores > self.threshold).any():
            self.position += len(scores)
            return []
        news = []
        for place, score, model in zip(places, scores.tolist(), models, strict=True):
            self.position += 1
            key = source.keys[place]
            entry = self.open.pop(key, None)
            if score > self.threshold:
                incident = self._grow(entry, source, place, score, model, explain)
                self.open[key] = _Open(incident, 0, self.position)
                if entry is None:
                    news.append(incident)
            elif entry and entry.calm + 1 < CALM_EVENTS:
                entry.calm, entry.seen_at = entry.calm + 1, self.position
                self.open[key] = entry
            elif entry:
                news.append(_resolved(entry, "recovered"))
            if self.open:
                stalest = next(iter(self.open.values()))
                if len(self.open) > MAX_OPEN or self.position - stalest.seen_at >= SILENT_EVENTS:
                    news.append(_resolved(self.open.pop(stalest.incident.key), "silent"))
        return news

    def adopt(self, concerns: Callable[[str | None], bool]) -> list[Incident]:
        """Resolve the incidents of the keys whose change has become the new normal."""
        keys = [key for key in self.open if concerns(key)]
        return [_resolved(self.open.pop(key), "adopted") for key in keys]

    def _grow(
        self,
        entry: _Open | None,
        source: Source,
        place: int,
        score: float,
        model: str,
        explain: Callable[[int], tuple[Cause, ...]],
    ) -> Incident:
        event_id = source.ids[place]
        time = None if math.isnan(source.times[place]) else int(source.times[place])
        if entry:
            old = entry.incident
            ids = (*old.ids, event_id)[:MAX_IDS]
            incident = replace(old, last_time=time, count=old.count + 1, ids=ids)
        else:
            key, tag = source.keys[place], source.tags[place]
            incident = Incident(
                event_id,
                "opened",
                key,
                "warning",
                time,
                time,
                1,
                0,
                (event_id,),
                model,
                (),
                tag=tag,
            )
        if score <= incident.peak_score:
            return incident
        return replace(
            incident,
            peak_score=score,
            severity="critical" if score > self.threshold + _CRITICAL_MARGIN else "warning",
            model=model,
            explanation=explain(place),
        )


def _resolved(entry: _Open, reason: Resolution) -> Incident:
    return replace(entry.incident, state="resolved", reason=reason)
