"""Decoded records in, one score record each out. Files and Kafka partitions share it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, cast

import numpy as np
import structlog
from msgspec import UNSET

from lkplo_stream.arrays import Floats
from lkplo_stream.features.table import Table
from lkplo_stream.stream.batch import Batch, Source
from lkplo_stream.stream.engine import Engine
from lkplo_stream.stream.incident import Incident
from lkplo_stream.stream.notices import Notice
from lkplo_stream.stream.watch import Refit
from worker.decode import Bad, Record
from worker.envelope import Inferred, Opener, texts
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
    times: Floats

    def only(self, places: list[int]) -> Arrivals:
        columns: tuple[Sequence[Any], ...] = (self.records, self.ids, self.keys)
        records, ids, keys = ([column[place] for place in places] for column in columns)
        return Arrivals(records, ids, keys, self.times[places])


@dataclass(frozen=True)
class Scored:
    scores: list[Score]  # for the first records, or all of them
    labels: list[Any]  # beside them
    anomalies: int
    unscored: list[int]  # the places of those that are warming or rejected
    incidents: list[Incident]
    notices: list[Notice]

    @property
    def statuses(self) -> Counter[str]:
        counts = Counter(scored=len(self.scores) - len(self.unscored))
        counts.update(self.scores[place].status for place in self.unscored)
        return counts

    @property
    def rejected(self) -> list[int]:
        return [place for place in self.unscored if self.scores[place].status == "rejected"]


class Scorer:
    def __init__(self, settings: Settings, refit: Refit, inferred: Inferred | None = None) -> None:
        self._settings = settings
        self.opener = Opener(settings, inferred)
        self.engine = Engine(settings.detector(), refit)

    def score(self, arrivals: Arrivals) -> Scored:
        """Falls short only while the engine waits. The rest must then be decoded afresh."""
        records = arrivals.records
        if isinstance(records, Table) or Bad not in set(map(type, records)):
            return self._score_events(arrivals)
        places = [place for place, record in enumerate(records) if not isinstance(record, Bad)]
        good = self._score_events(arrivals.only(places))
        scores, labels, taken = good.scores, good.labels, len(good.scores)
        unscored = [places[place] for place in good.unscored]
        for place, record in enumerate(records[: places[taken] if taken < len(places) else None]):
            if isinstance(record, Bad):
                scores.insert(place, _rejection(arrivals.ids[place], record.cause))
                labels.insert(place, None)
                unscored.append(place)
        return replace(good, unscored=sorted(unscored))

    def news(self) -> Scored:
        """What the engine did between batches."""
        return self.score(Arrivals([], [], [], np.empty(0)))

    def _score_events(self, arrivals: Arrivals) -> Scored:
        events, ids, tags = (
            cast(Sequence[dict[str, Any]], arrivals.records),
            arrivals.ids,
            arrivals.keys,
        )
        envelopes = self.opener.open(events)
        keys = envelopes.keys if self._settings.key_field else texts(tags)
        times = np.where(np.isnan(envelopes.times), arrivals.times, envelopes.times)

        result = self.engine.process(Batch(events, Source(ids, keys, times, tags)))

        about = (repeat(VERSION), ids, keys, _whole(times), repeat("scored"))
        columns = [*about, result.scores.tolist(), result.anomalies.tolist(), result.models]
        if self._settings.id_field:
            columns.append(envelopes.event_ids)
        scores: list[Score] = list(map(Score, *columns))
        unscored = np.flatnonzero(np.isnan(result.scores)).tolist()
        for place in unscored:
            score, cause = scores[place], result.rejected.get(place)
            score.status, score.score = "rejected" if cause else "warming", None
            score.error = cause or UNSET
        anomalies, notices = int(result.anomalies.sum()), list(map(self._completed, result.notices))
        labels = envelopes.labels[: len(scores)]
        return Scored(scores, labels, anomalies, unscored, result.incidents, notices)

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


def _whole(times: Floats) -> list[int | None]:
    if np.isnan(times).any():
        return [None if math.isnan(time) else int(time) for time in times.tolist()]
    return list(times.astype(np.int64).tolist())


def _rejection(id_: str, cause: str) -> Score:
    return Score(VERSION, id_, None, None, "rejected", None, False, None, error=cause)
