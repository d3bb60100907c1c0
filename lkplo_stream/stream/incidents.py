"""Groups a key's run of anomalies into one incident, and a storm over many keys into another."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from msgspec.structs import replace

from lkplo_stream.arrays import Floats
from lkplo_stream.stream.batch import Source
from lkplo_stream.stream.episode import Anomaly, Episode
from lkplo_stream.stream.incident import Cause, Incident, Resolution
from lkplo_stream.stream.storm import BURST, Allowance, KeyCounter

MAX_OPEN = 1_000

_SWEEP = 512  # events between two looks for incidents that no event will end
_NAMED_KEYS = 10


@dataclass
class Storm:
    episode: Episode
    keys: KeyCounter = field(default_factory=KeyCounter)


@dataclass
class Incidents:
    threshold: float
    open: dict[str | None, Episode] = field(default_factory=dict)
    position: int = 0
    grouped: bool = True
    allowance: Allowance = field(default_factory=Allowance)
    storm: Storm | None = None

    def observe(
        self,
        source: Source,
        places: Sequence[int],
        scores: Floats,
        models: Sequence[str],
        explain: Callable[[int], tuple[Cause, ...]],
    ) -> list[Incident]:
        """Take the scores of the events at `places` in a batch. Returns what is to be announced."""
        news: list[Incident] = []
        before, keys, times = self.position, source.keys, source.times
        for index in self._of_interest(keys, places, scores):
            place, score, self.position = places[index], float(scores[index]), before + index + 1
            key, time = keys[place], float(times[place])
            if episode := self.open.get(key):
                episode.hear(self.position, time)
            if score > self.threshold:
                about = (source.ids[place], key, time, source.tags[place], score, models[index])
                news += self._add(Anomaly(*about, partial(explain, place)), episode)
            elif episode:
                episode.calm += 1
                if episode.recovered(self._alert_rate):
                    news.append(self._close(key, "recovered"))
            if self.position % _SWEEP == 0:
                news += self._sweep(time)
        self.position = before + len(scores)
        return news

    def adopt(self, concerns: Callable[[str | None], bool]) -> list[Incident]:
        """Resolve the incidents of the keys whose change has become the new normal."""
        news = [self._close(key, "adopted") for key in list(self.open) if concerns(key)]
        return news + (self._end_storm("adopted") if concerns(None) else [])

    @property
    def _alert_rate(self) -> float:
        return float(10**-self.threshold)

    def _of_interest(
        self, keys: Sequence[str | None], places: Sequence[int], scores: Floats
    ) -> Iterator[int]:
        """Anomalies, the events of keys with an open incident, and those that a sweep follows."""
        sweeps = range(-(self.position + 1) % _SWEEP, len(scores), _SWEEP)
        flagged = np.flatnonzero(scores > self.threshold).tolist()
        start, watched = 0, self.open
        for stop in sorted({*flagged, *sweeps, len(scores)}):
            for index in range(start, stop):
                if not watched:
                    break
                if keys[places[index]] in watched:
                    yield index
            if stop < len(scores):
                yield stop
            start = stop + 1

    def _add(self, anomaly: Anomaly, episode: Episode | None) -> list[Incident]:
        if not self.grouped:
            alone = Episode.of(anomaly, self.position, self.threshold)
            return [replace(alone.incident, kind="event")]
        if episode:
            return [episode.incident] if episode.grow(anomaly, self.threshold) else []
        if not self.allowance.spend(self.position, self._alert_rate) or self.storm:
            return self._add_to_storm(anomaly)
        episode = self.open[anomaly.key] = Episode.of(anomaly, self.position, self.threshold)
        if len(self.open) <= MAX_OPEN:
            return [episode.incident]
        stalest = min(self.open, key=lambda key: self.open[key].seen_at)
        return [episode.incident, self._close(stalest, "silent")]

    def _add_to_storm(self, anomaly: Anomaly) -> list[Incident]:
        is_news = self.storm is None or self.storm.episode.grow(anomaly, self.threshold)
        if self.storm is None:
            self.storm = Storm(Episode.of(anomaly, self.position, self.threshold))
        episode, counter = self.storm.episode, self.storm.keys
        if counter.add(anomaly.key):
            named = (*episode.incident.keys, *filter(None, [anomaly.key]))[:_NAMED_KEYS]
            about = replace(episode.incident, key_count=counter.count, keys=named)
            episode.incident = replace(about, kind="storm", key=None, tag=None)
        return [episode.incident] if is_news else []

    def _sweep(self, time: float) -> list[Incident]:
        silent = [key for key, one in self.open.items() if one.silent(self.position, time)]
        news = [self._close(key, "silent") for key in silent]
        is_calm = self.allowance.level(self.position, self._alert_rate) >= 0.9 * BURST
        return news + (self._end_storm("recovered") if is_calm else [])

    def _close(self, key: str | None, reason: Resolution) -> Incident:
        return self.open.pop(key).resolved(reason)

    def _end_storm(self, reason: Resolution) -> list[Incident]:
        storm, self.storm = self.storm, None
        return [storm.episode.resolved(reason)] if storm else []
