"""The fields themselves over the whole file, for the keys that matter most.

Which those are is known only at the end, so the readings wait in a temporary file.
"""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from worker.ingest.files.spool import Spool
from worker.scorer import ScoredBatch
from worker.web.plot import Columns, Plot
from worker.web.report.chart import COLUMNS, strip
from worker.web.report.outcome import Outcome

_MOST_SERIES, _MOST_PLOTS = 12, 48


class Chunk(NamedTuple):
    positions: NDArray[np.intp]
    series: NDArray[np.intp]
    fields: tuple[str, ...]
    values: NDArray[np.float64]


@dataclass(frozen=True)
class Series:
    title: str
    plots: list[Plot]
    fields_left_out: int
    flagged: int
    incidents: str  # SVG paths, for the stretches that they cover
    labelled: str


class FieldHistory:
    def __init__(self, spool: Spool[Chunk]) -> None:
        self._spool = spool
        self._numbers: dict[tuple[str | None, str | None], int] = {}  # by kind of event and series
        self._series_of = array("q")  # each event; -1 if it was not scored
        self._blamed: defaultdict[int, Counter[str]] = defaultdict(Counter)  # by series
        self._tops: dict[int, str] = {}  # the top field of each flagged event

    @property
    def series_count(self) -> int:
        return len(self._numbers)

    def add(self, scored: ScoredBatch) -> None:
        start, numbers, known = len(self._series_of), np.full(len(scored.scores), -1), self._numbers
        for one in scored.readings:
            own = [known.setdefault((one.event_kind, name), len(known)) for name in one.series]
            numbers[one.indices] = own
            self._spool.add(
                Chunk(start + one.indices, np.array(own, np.intp), one.fields, one.values)
            )
        self._series_of.frombytes(numbers.tobytes())
        for index, causes in scored.explanations.items():
            for cause in causes[:1]:
                self._blamed[int(numbers[index])][cause.field] += 1
                self._tops[start + index] = cause.field

    def draw(self, outcome: Outcome) -> list[Series]:
        series_of = np.frombuffer(self._series_of, np.int64)
        chosen = self._most_telling(outcome, series_of)
        fields: dict[int, dict[str, Columns]] = {number: {} for number in chosen}
        blamed = np.full(len(series_of), None, object)
        blamed[list(self._tops)] = list(self._tops.values())
        for chunk in self._spool.read():
            for number in np.intersect1d(chunk.series, chosen).tolist():
                rows = np.flatnonzero(chunk.series == number)
                positions, values = chunk.positions[rows], chunk.values[rows]
                columns, tops = positions * COLUMNS // len(series_of), blamed[positions]
                for index, name in enumerate(chunk.fields):
                    own = fields[number].get(name) or fields[number].setdefault(
                        name, Columns(COLUMNS)
                    )
                    own.add(columns, values[:, index], tops == name)
        most = _MOST_PLOTS // max(len(chosen), 1)
        return [self._series(one, fields[one], most, outcome, series_of == one) for one in chosen]

    def _most_telling(self, outcome: Outcome, series_of: NDArray[np.int64]) -> list[int]:
        """Those with the worst incidents, then with labelled events, and then the busiest."""
        ranked = [int(series_of[outcome.position_of(one.ids[0])]) for one in outcome.incidents]
        for among in (series_of[outcome.truth == 1], series_of):
            counts = np.bincount(among[among >= 0])
            busiest = np.argsort(-counts, kind="stable")[:_MOST_SERIES]
            ranked += busiest[counts[busiest] > 0].tolist()
        return [number for number in dict.fromkeys(ranked) if number >= 0][:_MOST_SERIES]

    def _series(
        self,
        number: int,
        fields: dict[str, Columns],
        most: int,
        outcome: Outcome,
        is_own: NDArray[np.bool_],
    ) -> Series:
        names = sorted(fields, key=lambda name: -self._blamed[number][name])
        plots = list(filter(None, (fields[name].draw(name) for name in names[:most])))
        kind, name = list(self._numbers)[number]
        key, tags = outcome.keys[int(is_own.argmax())], (name or "").split("\x1f")[1:]
        return Series(
            title=" · ".join(filter(None, (key, kind, *tags))),
            plots=plots,
            fields_left_out=len(names) - len(plots),
            flagged=int((is_own & outcome.flagged).sum()),
            incidents=strip((is_own & outcome.flagged) | _within_incidents(outcome, key, is_own)),
            labelled=strip(is_own & (outcome.truth == 1)),
        )


def _within_incidents(
    outcome: Outcome, key: str | None, is_own: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    within, flagged = np.zeros(len(is_own), bool), np.flatnonzero(is_own & outcome.flagged)
    for one in outcome.incidents:
        first = outcome.position_of(one.ids[0])
        if one.key == key and one.cause == "silence":
            within |= (outcome.times > (one.first_time or 0)) & (
                outcome.times <= (one.last_time or 0)
            )
        elif one.kind == "key" and is_own[first] and one.event_kind is None:
            own = flagged[flagged >= first][: one.count]
            within[first : own.max(initial=first) + 1] = True
    return within
