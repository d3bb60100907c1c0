"""The results of scoring a file, in the order in which its events were scored."""

from __future__ import annotations

import heapq
import math
from array import array
from collections import Counter
from collections.abc import Iterable

import numpy as np

from lkplo_stream import Incident, Notice
from worker.config.settings import Settings
from worker.ingest.labels import is_anomaly
from worker.scorer import ScoredBatch

_MAX_INCIDENTS, _MAX_SILENCES = 50, 20
_CAUSES = ("anomaly", "silence")


class Outcome:
    """It holds 40 bytes for each record: exact figures need every score."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.threshold = settings, settings.detector().threshold
        self._scores, self._times, self._truth = array("d"), array("d"), array("d")  # NaN if none
        self._ids = array("q")
        self.keys: list[str | None] = []
        self._names: dict[str | None, str | None] = {}  # one copy of each key
        self.counts: Counter[str] = Counter()
        self.notices: list[Notice] = []
        self.advice: list[str] = []
        self.first_error: str | None = None
        self.incidents: list[Incident] = []  # the worst

    def add(self, scored: ScoredBatch) -> None:
        label, scores = self.settings.label, scored.scores
        truth = [is_anomaly(one, label) if label else None for one in scored.labels]
        self._scores.extend([math.nan if one.score is None else one.score for one in scores])
        self._times.extend([math.nan if one.ts is None else one.ts for one in scores])
        self._truth.extend([math.nan if one is None else one for one in truth])
        self._ids.extend([int(one.id) for one in scores])
        self.keys += [self._names.setdefault(one.key, one.key) for one in scores]
        self.counts.update(scored.statuses)
        self.first_error = self.first_error or next(
            (str(scores[i].error) for i in scored.rejected), None
        )
        self.notices += scored.notices
        self.advice += scored.advice
        for incident in scored.incidents:
            self.counts["incidents"] += incident.state == "opened"
            self.counts["silences"] += incident.state == "opened" and incident.cause == "silence"
            if incident.state == "resolved" or incident.kind == "event":
                self.incidents.append(incident)
        self.incidents = _worst(self.incidents)

    def finish(self, still_open: Iterable[Incident]) -> None:
        """With the incidents as they stand at the file's end."""
        self.incidents = _worst([*self.incidents, *still_open])
        self.scores, self.times, self.truth = map(
            np.frombuffer, (self._scores, self._times, self._truth)
        )
        self.flagged = self.scores > self.threshold
        self._positions = np.argsort(np.frombuffer(self._ids, np.int64))

    def position_of(self, event_id: str) -> int:
        return int(self._positions[int(event_id)])

    def decisions(self) -> dict[str, tuple[bool, str]]:
        """Whether each field is used, in any kind of event, and why."""
        decided: dict[str, tuple[bool, str]] = {}
        for notice in self.notices:
            own, served = notice.details.get("decisions"), notice.details.get("fields")
            for one in own if isinstance(own, list) else ():
                if one["use"] != "ignored" or one["field"] not in decided:
                    decided[one["field"]] = (one["use"] != "ignored", one["why"])
            for name in served if notice.kind == "restored" and isinstance(served, dict) else ():
                decided[name] = (True, "in the initial model")
        return decided


def _worst(incidents: list[Incident]) -> list[Incident]:
    """The highest anomalies, and then the widest and longest silences."""
    anomalies, silences = ([one for one in incidents if one.cause == cause] for cause in _CAUSES)
    return heapq.nlargest(
        _MAX_INCIDENTS, anomalies, key=lambda one: one.peak_score
    ) + heapq.nlargest(
        _MAX_SILENCES,
        silences,
        key=lambda one: (one.key_count, (one.last_time or 0) - (one.first_time or 0)),
    )
