"""A stream after its warm-up: rows from events, and scores from learners."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from lkplo_stream.arrays import Floats, Ints
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.history import History
from lkplo_stream.features.inference import Sample
from lkplo_stream.features.schema import Events, Schema
from lkplo_stream.stream.fleet import Fleet
from lkplo_stream.stream.learner import Learner
from lkplo_stream.stream.notices import Notice
from lkplo_stream.stream.refit import Candidate, RefitRequest
from lkplo_stream.stream.regime import Regime

Refit = Callable[[RefitRequest], Candidate | None]
"""Fits in line, or returns None and answers later through `Engine.install` or `Engine.fail`."""

DECIMALS = 4


@dataclass
class Run:
    """Verdicts on usable events, and each notice with the place of the event that it follows."""

    rows: Floats
    scores: Floats
    regimes: list[Regime]  # that gave scores
    by: Ints  # each event's, as a place in that list
    notices: list[tuple[int, Notice]] = field(default_factory=list)


@dataclass
class Watch:
    schema: Schema
    history: History
    fleet: Fleet

    @classmethod
    def warmed_up(cls, config: DetectorConfig, warmup: Sequence[tuple[Sample, float]]) -> Watch:
        """From the warm-up's events, each with its time."""
        samples = [sample for sample, _ in warmup]
        schema, history = Schema.inferred(samples, config), History(config)
        times = np.array([time for _, time in warmup])
        rows = history.extend(times, schema.read_samples(samples), [one.key for one in samples])
        shared = Learner.warmed_up(config, schema.used, rows, key=None)
        return cls(schema, history, Fleet(config, shared))

    def score(self, values: Floats, times: Floats, keys: Sequence[str | None], refit: Refit) -> Run:
        rows = self.history.extend(times, values, keys)
        regimes: list[Regime] = []
        scores, by = np.empty(len(rows)), np.empty(len(rows), dtype=np.intp)
        notices: list[tuple[int, Notice]] = []

        def hear(learner: Learner, place: int) -> None:
            notices.extend((place, notice) for notice in attend(learner, refit))

        for learner, places in self.fleet.route(rows, keys, hear):
            own, start = rows if len(places) == len(rows) else rows.take(places, axis=0), 0
            while start < len(places):
                assert learner.regime
                regimes.append(learner.regime)
                run = learner.advance(own[start:])
                done, start = places[start : start + len(run)], start + len(run)
                scores[done], by[done] = run, len(regimes) - 1
                hear(learner, int(done[-1]))
        return Run(rows, scores.round(DECIMALS), regimes, by, notices)

    def peek(self, events: Events, times: Floats, keys: Sequence[str | None]) -> Floats:
        values = self.schema.read(events)
        rows, scores = self.history.preview(times, values, keys), np.full(len(values), np.nan)
        learners = np.array([self.fleet.serving(key) for key in keys], dtype=object)
        for learner in set(learners):
            places = (learners == learner) & ~np.isnan(values).all(axis=1)
            scores[places] = learner.regime.score(rows[places]).round(DECIMALS)
        return scores


def attend(learner: Learner, refit: Refit) -> list[Notice]:
    """Pass on the learner's request, if it has a new one, and take its notices."""
    request = learner.take_request()
    if request and (candidate := refit(request)):
        if candidate.objection and learner.regime is None:
            raise ArithmeticError(f"the first model is {candidate.objection}")
        learner.install(request, candidate)
    return learner.take_notices()
