"""Groups a key's run of anomalies into one incident, and a storm over many keys into another."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from operator import attrgetter
from typing import Any

import numpy as np
from msgspec.structs import replace

from lkplo_stream.fields.batch import Batch
from lkplo_stream.incidents.incident import Announcement, Explanation, Incident, Peak, Resolution
from lkplo_stream.incidents.mutes import Mutes
from lkplo_stream.incidents.open_incident import Anomaly, OpenIncident
from lkplo_stream.incidents.storm import Storm, TokenBucket
from lkplo_stream.learning.change import FADED
from lkplo_stream.numerics.arrays import Floats

MAX_OPEN = 1_000
"""Incidents. Each checkpoint holds all of them, so past this the stalest is closed."""

_SWEEP = 512  # events between two looks for incidents that no event will end
_OPEN_IN_A_SWEEP = 128  # where there are more, they are looked at less often


@dataclass
class IncidentTracker:
    threshold: float
    open: dict[str | None, OpenIncident] = field(default_factory=dict)  # by key
    position: int = 0  # scored events so far
    grouped: bool = True
    rate_limit: TokenBucket = field(default_factory=TokenBucket)  # on opening incidents
    storm: Storm | None = None
    mutes: Mutes = field(default_factory=Mutes)

    def observe(
        self,
        batch: Batch,
        start: int,
        indices: Sequence[int],
        scores: Floats,
        models: Sequence[str | None],
        explain: Callable[[int], Explanation],
    ) -> list[Announcement]:
        """Take the scores at `indices` of a batch that began at the stream's position `start`."""
        alerts: list[Announcement] = []
        before, keys, times = self.position, batch.keys, batch.times
        for row in self._rows_that_matter(keys, indices, scores):
            index, score, self.position = indices[row], float(scores[row]), before + row + 1
            key, time, now = keys[index], float(times[index]), start + index
            if current := self.open.get(key):
                current.note_event(self.position, time)
            if score > self.threshold:
                event = (str(batch.ids[index]), key, time, batch.tags[index])
                anomaly = Anomaly(*event, score, str(models[row]), now, partial(explain, index))
                alerts += self._add(anomaly, current)
            elif current and score < FADED:
                current.normal_streak += 1
                if current.recovered(self._alert_rate):
                    alerts.append(self._close(key, "recovered", now))
            if self.position % _SWEEP == 0:
                alerts += self._sweep(time, now)
        self.position = before + len(scores)
        return alerts

    def adopt(self, concerns: Callable[[Incident], bool], now: int) -> list[Announcement]:
        """Resolve the incidents that turn out to be normal."""
        keys = [key for key, one in self.open.items() if concerns(one.incident)]
        ends_storm = self.storm is not None and concerns(self.storm.open.incident)
        alerts = [self._close(key, "adopted", now) for key in keys]
        return alerts + (self._end_storm("adopted", now) if ends_storm else [])

    def apply_mutes(self, now: int) -> list[Announcement]:
        """Mute the open incidents. Each stays so until an anomaly comes that no mute covers."""
        alerts = []
        for one in self.all_open:
            if self.mutes.covers(one.incident.key) and not one.incident.muted:
                one.incident = replace(one.incident, state="updated", muted=True)
                alerts.append(one.announced(now))
        return alerts

    @property
    def all_open(self) -> list[OpenIncident]:
        return [*self.open.values(), *([self.storm.open] if self.storm else [])]

    @property
    def _alert_rate(self) -> float:
        return float(10**-self.threshold)

    def _rows_that_matter(
        self, keys: Sequence[str | None], indices: Sequence[int], scores: Floats
    ) -> Iterator[int]:
        """Anomalies, the events of keys with an open incident, and those that a sweep follows."""
        sweeps = range(-(self.position + 1) % _SWEEP, len(scores), _SWEEP)
        flagged = np.flatnonzero(scores > self.threshold).tolist()
        start, open_keys = 0, self.open
        for stop in sorted({*flagged, *sweeps, len(scores)}):
            if open_keys:
                own = map(keys.__getitem__, indices[start:stop])
                yield from compress(range(start, stop), map(open_keys.__contains__, own))
            if stop < len(scores):
                yield stop
            start = stop + 1

    def _add(self, anomaly: Anomaly, current: OpenIncident | None) -> list[Announcement]:
        now, muted = anomaly.position, self.mutes.covers(anomaly.key)
        if not self.grouped:
            alone = OpenIncident.of(anomaly, self.position, self.threshold, muted)
            alone.incident = replace(alone.incident, kind="event")
            return [alone.announced(now)]
        if current:
            return [current.announced(now)] if current.add(anomaly, self.threshold, muted) else []
        is_apart = muted and not self.mutes.covers(None)  # it must not bring on or join a storm
        if not is_apart and (
            not self.rate_limit.take(self.position, self._alert_rate) or self.storm
        ):
            return self._add_to_storm(anomaly, muted)
        new = OpenIncident.of(anomaly, self.position, self.threshold, muted)
        self.open[anomaly.key] = new
        if len(self.open) <= MAX_OPEN:
            return [new.announced(now)]
        stalest = min(self.open.values(), key=attrgetter("seen_at"))
        return [new.announced(now), self._close(stalest.incident.key, "silent", now)]

    def _add_to_storm(self, anomaly: Anomaly, muted: bool) -> list[Announcement]:
        announce = self.storm is None or self.storm.open.add(anomaly, self.threshold, muted)
        if self.storm is None:
            self.storm = Storm(OpenIncident.of(anomaly, self.position, self.threshold, muted))
        self.storm.add_key(anomaly.key)
        return [self.storm.open.announced(anomaly.position)] if announce else []

    def _sweep(self, time: float, now: int) -> list[Announcement]:
        is_due = self.position // _SWEEP % (1 + len(self.open) // _OPEN_IN_A_SWEEP) == 0
        looked_at = self.open.items() if is_due else ()
        silent = [key for key, one in looked_at if one.silent(self.position, time)]
        alerts = [self._close(key, "silent", now) for key in silent]
        is_calm = self.rate_limit.is_nearly_full(self.position, self._alert_rate)
        return alerts + (self._end_storm("recovered", now) if is_calm else [])

    def _close(self, key: str | None, reason: Resolution, now: int) -> Announcement:
        return self.open.pop(key).announced(now, reason)

    def _end_storm(self, reason: Resolution, now: int) -> list[Announcement]:
        storm, self.storm = self.storm, None
        return [storm.open.announced(now, reason)] if storm else []


def count_incidents(
    scores: Floats, keys: Sequence[str | None], times: Floats, alert_rate: float
) -> int:
    """How many incidents these scores open at an alert rate. NaN is no score."""
    nothing: list[Any] = [None] * len(scores)
    batch, scored = Batch(nothing, range(len(scores)), keys, times, nothing), ~np.isnan(scores)
    unexplained = (None, (), Peak(0, 0, None, {}))
    alerts = IncidentTracker(-math.log10(alert_rate)).observe(
        batch, 0, np.flatnonzero(scored).tolist(), scores[scored], nothing, lambda _: unexplained
    )
    return sum(one.incident.state == "opened" for one in alerts)
