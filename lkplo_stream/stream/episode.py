"""An open incident: when it is worth another word, and when it is over."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from msgspec import Struct
from msgspec.structs import replace

from lkplo_stream.stream.incident import MAX_IDS, Cause, Incident, Resolution, Severity

CALM_EVENTS = 50
"""Normal events in a row from its key, before an incident that came in one piece has recovered."""
SILENT_EVENTS = 50_000
"""Events from other keys, after which a key has gone silent whatever the time is."""

_CRITICAL_MARGIN = 3  # a thousand times rarer than the alert rate
_UPDATE_GROWTH = 4  # times the anomalies at the last word
_FIRST_UPDATE = 16
_PATIENCE = 4  # times its longest lull, before an intermittent fault has recovered
_FEWEST_SILENT, _SILENT_SPACINGS = 1_000, 20
_MINUTE = 60_000


class Anomaly(Struct, frozen=True):
    id: str
    key: str | None
    time: float
    tag: bytes | None
    score: float
    model: str
    explain: Callable[[], tuple[Cause, ...]]  # costly, so called only for a new peak


@dataclass
class Episode:
    incident: Incident
    calm: int  # normal events since its last anomaly
    seen_at: int  # the position of its key's last event
    heard: float = math.nan  # and the time
    lull: int = 0  # the longest calm that another anomaly ended
    spacing: int = 0  # the most events between two of its key's; 0 until there have been two
    pause: float = 0.0  # and the most milliseconds
    told: int = 1  # its count when it was last announced

    @classmethod
    def of(cls, anomaly: Anomaly, position: int, threshold: float) -> Episode:
        time = _whole(anomaly.time)
        incident = Incident(
            id=anomaly.id,
            state="opened",
            key=anomaly.key,
            severity=_severity(anomaly.score, threshold),
            first_time=time,
            last_time=time,
            count=1,
            peak_score=anomaly.score,
            ids=(anomaly.id,),
            model=anomaly.model,
            explanation=anomaly.explain(),
            tag=anomaly.tag,
        )
        return cls(incident, 0, position, anomaly.time)

    def hear(self, position: int, time: float) -> None:
        """Of any event from its key."""
        self.spacing = max(self.spacing, position - self.seen_at)
        if time - self.heard > self.pause:
            self.pause = time - self.heard
        self.seen_at, self.heard = position, time

    def grow(self, anomaly: Anomaly, threshold: float) -> bool:
        """True if that is worth an update: it has become critical, or several times as large."""
        old, self.lull, self.calm = self.incident, max(self.lull, self.calm), 0
        new = replace(
            old,
            state="updated",
            last_time=_whole(anomaly.time),
            count=old.count + 1,
            ids=(*old.ids, anomaly.id) if old.count < MAX_IDS else old.ids,
        )
        if anomaly.score > old.peak_score:
            new = replace(
                new,
                peak_score=anomaly.score,
                severity=_severity(anomaly.score, threshold),
                model=anomaly.model,
                explanation=anomaly.explain(),
            )
        self.incident = new
        larger = new.count >= max(_FIRST_UPDATE, _UPDATE_GROWTH * self.told)
        self.told = new.count if larger else self.told
        return larger or new.severity != old.severity

    def recovered(self, alert_rate: float) -> bool:
        """The wait stays well short of the next false alarm, which would keep it open for good."""
        longest = min(10 * CALM_EVENTS, 0.5 / alert_rate)
        return self.calm >= max(CALM_EVENTS, min(_PATIENCE * self.lull, longest))

    def silent(self, position: int, time: float) -> bool:
        """Its key has been quiet for far longer than is its habit, in events and in time."""
        events, habit = position - self.seen_at, _SILENT_SPACINGS * self.spacing
        if events >= max(SILENT_EVENTS, habit):
            return True
        wait = max(5 * _MINUTE, _SILENT_SPACINGS * self.pause) if self.spacing else 1_440 * _MINUTE
        quiet = time - self.heard
        long_enough = bool(self.spacing) if math.isnan(quiet) else quiet >= wait
        return long_enough and events >= max(_FEWEST_SILENT, habit)

    def resolved(self, reason: Resolution) -> Incident:
        return replace(self.incident, state="resolved", reason=reason)


def _severity(score: float, threshold: float) -> Severity:
    return "critical" if score > threshold + _CRITICAL_MARGIN else "warning"


def _whole(time: float) -> int | None:
    return None if math.isnan(time) else int(time)
