"""Decoded records in, one score record each out. Files and Kafka partitions share it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import structlog

from lkplo_stream.stream.batch import Batch, Source
from lkplo_stream.stream.engine import Engine
from lkplo_stream.stream.incident import Incident
from lkplo_stream.stream.notices import Notice
from lkplo_stream.stream.watch import Refit
from worker.decode import Bad, Record
from worker.envelope import Inferred, Opener, text
from worker.records import VERSION, Score
from worker.settings import Settings

log = structlog.get_logger()

_WORRYING = ("refused", "failed", "change", "held")


@dataclass(frozen=True)
class Arrivals:
    """Records, and what their transport says of each."""

    records: Sequence[Record]
    ids: Sequence[str]
    keys: Sequence[bytes | None]
    times: Sequence[float]


@dataclass(frozen=True)
class Scored:
    scores: list[Score] = field(default_factory=list)  # for the first records, or all of them
    labels: list[Any] = field(default_factory=list)  # beside them
    incidents: list[Incident] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @property
    def statuses(self) -> Counter[str]:
        return Counter(score.status for score in self.scores)

    @property
    def anomalies(self) -> int:
        return sum(score.anomaly for score in self.scores)

    @property
    def causes(self) -> list[str]:
        return [str(score.error) for score in self.scores if score.status == "rejected"]


class Scorer:
    def __init__(self, settings: Settings, refit: Refit, inferred: Inferred | None = None) -> None:
        self._settings = settings
        self.opener = Opener(settings, inferred)
        self.engine = Engine(settings.detector(), refit)

    def score(self, arrivals: Arrivals) -> Scored:
        """Falls short only while the engine waits. The rest must then be decoded afresh."""
        places = [i for i, record in enumerate(arrivals.records) if not isinstance(record, Bad)]
        events = [record for record in arrivals.records if not isinstance(record, Bad)]
        envelopes = self.opener.open(events)
        ids = [arrivals.ids[i] for i in places]
        tags = [arrivals.keys[i] for i in places]
        keys = envelopes.keys if self._settings.key_field else [text(tag) for tag in tags]
        sent_at = np.array([arrivals.times[i] for i in places])
        times = np.where(np.isnan(envelopes.times), sent_at, envelopes.times)

        result = self.engine.process(Batch(events, Source(ids, keys, times, tags)))

        stamps = [None if math.isnan(time) else int(time) for time in times.tolist()]
        verdicts = (result.scores.tolist(), result.anomalies.tolist(), result.models)
        scores = [
            Score(VERSION, id_, key, ts, "scored", score, anomaly, model)
            if model
            else Score(VERSION, id_, key, ts, "warming", None, False, None)
            for id_, key, ts, score, anomaly, model in zip(
                ids, keys, stamps, *verdicts, strict=False
            )
        ]
        if self._settings.id_field:
            for score, event_id in zip(scores, envelopes.event_ids, strict=False):
                score.event_id = event_id
        for place, cause in result.rejected.items():
            scores[place].status, scores[place].error = "rejected", cause

        labels = envelopes.labels[: len(scores)]
        if len(events) < len(arrivals.records):
            end = places[len(scores)] if len(scores) < len(places) else len(arrivals.records)
            for place, record in enumerate(arrivals.records[:end]):
                if isinstance(record, Bad):
                    scores.insert(place, _rejection(arrivals.ids[place], record.cause))
                    labels.insert(place, None)
        return Scored(scores, labels, result.incidents, list(map(self._completed, result.notices)))

    def _completed(self, notice: Notice) -> Notice:
        """The detector never saw the key, time, id and label, so it could not report on them."""
        decisions = notice.details.get("decisions")
        if not isinstance(decisions, list):
            return notice
        return replace(notice, details={"decisions": decisions + self.opener.decisions()})


def log_notice(notice: Notice, **context: object) -> None:
    context |= {"key": notice.key} if notice.key else {}
    worrying = notice.kind in _WORRYING or any(map(notice.details.get, ("damaged", "afresh")))
    write = log.warning if worrying else log.info
    details = {name: value for name, value in notice.details.items() if name != "settings"}
    write(notice.message, **context, model=notice.model, position=notice.position, **details)


def _rejection(id_: str, cause: str) -> Score:
    return Score(VERSION, id_, None, None, "rejected", None, False, None, error=cause)
