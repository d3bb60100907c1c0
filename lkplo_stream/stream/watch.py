"""A stream after its warm-up: rows from events, and scores from learners."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from lkplo_stream.arrays import Floats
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
    regimes: list[Regime]
    notices: list[tuple[int, Notice]] = field(default_factory=list)


class Watch:
    def __init__(
        self, config: DetectorConfig, refit: Refit, warmup: Sequence[tuple[Sample, float]]
    ) -> None:
        """Begin from the warm-up's events, each with its time."""
        self._refit = refit
        samples = [sample for sample, _ in warmup]
        self.schema = Schema(samples, config)
        self._history = History(config)
        times = np.array([time for _, time in warmup])
        keys = [sample.key for sample in samples]
        rows = self._history.extend(times, self.schema.read_samples(samples), keys)
        self.fleet = Fleet(config, self.schema.used, rows)

    def score(self, values: Floats, times: Floats, keys: Sequence[str | None]) -> Run:
        rows = self._history.extend(times, values, keys)
        regimes = np.empty(len(rows), dtype=object)
        scores = np.empty(len(rows))
        notices: list[tuple[int, Notice]] = []

        def attend(learner: Learner, place: int) -> None:
            notices.extend((place, notice) for notice in self.attend(learner))

        for learner, places in self.fleet.route(rows, keys, attend):
            while len(places):
                regime, run = learner.regime, learner.advance(rows[places])
                done, places = places[: len(run)], places[len(run) :]  # noqa: PLW2901
                scores[done], regimes[done] = run.round(DECIMALS), regime
                attend(learner, int(done[-1]))
        return Run(rows, scores, regimes.tolist(), notices)

    def peek(self, events: Events, times: Floats, keys: Sequence[str | None]) -> Floats:
        values = self.schema.read(events)
        rows, scores = self._history.preview(times, values, keys), np.full(len(values), np.nan)
        learners = np.array([self.fleet.serving(key) for key in keys], dtype=object)
        for learner in set(learners):
            places = (learners == learner) & ~np.isnan(values).all(axis=1)
            scores[places] = learner.regime.score(rows[places]).round(DECIMALS)
        return scores

    def attend(self, learner: Learner) -> list[Notice]:
        """Pass on the learner's request, if it has a new one, and take its notices."""
        request = learner.take_request()
        if request and (candidate := self._refit(request)):
            if candidate.objection and learner.regime is None:
                raise ArithmeticError(f"the first model is {candidate.objection}")
            learner.install(request, candidate)
        return learner.take_notices()
