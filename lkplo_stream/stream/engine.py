"""The detector proper: events in; verdicts, incidents and notices out.

The engine does not fit. It hands each `RefitRequest` to its driver, which answers at once (a file,
a River pipeline) or later (the Kafka worker, which fits in another process).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.paths import Event, Path
from lkplo_stream.features.schema import Schema, infer, usable_fields
from lkplo_stream.model.scaling import LARGEST
from lkplo_stream.stream.batch import Batch, Result
from lkplo_stream.stream.incidents import Cause, Incident, Incidents
from lkplo_stream.stream.learner import Learner
from lkplo_stream.stream.notices import Notice
from lkplo_stream.stream.refit import Candidate, RefitRequest
from lkplo_stream.stream.regime import Regime

Refit = Callable[[RefitRequest], Candidate | None]
"""Fits in line, or returns None and answers later through `Engine.install` or `Engine.fail`."""

_DECIMALS = 4
_TOP_CAUSES = 3
_LOOKAHEAD = 4_096  # rows scored at once; what lies beyond a swap is scored again


class Engine:
    def __init__(self, config: DetectorConfig, refit: Refit) -> None:
        self._config = config
        self._refit = refit
        self._warmup: list[dict[Path, float]] = []
        self._schema = Schema(())
        self._learner: Learner | None = None
        self._handed_out: RefitRequest | None = None
        self._incidents = Incidents(config.threshold)
        self._news: list[Incident] = []
        self._notices: list[Notice] = []

    @property
    def waiting(self) -> bool:
        """The warm-up is over and the first model has not come: no event can be taken."""
        return self._learner is not None and self._learner.regime is None

    def process(self, batch: Batch) -> Result:
        """Take the batch's events. The result is shorter than the batch only while `waiting`."""
        scores = np.full(len(batch), np.nan)
        models: list[str | None] = [None] * len(batch)
        rejected: dict[int, str] = {}
        taken = self._warm_up(batch, rejected)
        if taken < len(batch) and not self.waiting:
            self._score(batch, taken, scores, models, rejected)
            taken = len(batch)
        news, notices, self._news, self._notices = self._news, self._notices, [], []
        anomalies = scores[:taken] > self._config.threshold
        return Result(scores[:taken], anomalies, models[:taken], rejected, news, notices)

    def peek(self, events: Sequence[Event] | Floats) -> Floats:
        """The scores that these events would each get next. Changes nothing."""
        if not (self._learner and self._learner.regime and len(events)):
            return np.full(len(events), np.nan)
        rows = self._encode(events)
        scores = self._learner.regime.score(rows).round(_DECIMALS)
        return np.where(np.isnan(rows).all(axis=1), np.nan, scores)

    def install(self, request: RefitRequest, candidate: Candidate) -> None:
        """Answer a request. What comes of it is in the next result, even that of an empty batch."""
        assert self._learner
        self._learner.install(request, candidate)
        self._attend(self._learner)

    def fail(self, request: RefitRequest, cause: str) -> None:
        assert self._learner
        self._learner.fail(request, cause)
        self._attend(self._learner)

    def _warm_up(self, batch: Batch, rejected: dict[int, str]) -> int:
        taken = 0
        while self._learner is None and taken < len(batch):
            event = batch.events[taken]
            if isinstance(event, np.ndarray):
                event = dict(enumerate(event.tolist()))
            if fields := usable_fields(event, self._config):
                self._warmup.append(fields)
            else:
                rejected[taken] = "no usable field: the event holds no number"
            taken += 1
            if len(self._warmup) == self._config.warmup:
                self._begin(batch.source.times[taken - 1 : taken])
        return taken

    def _begin(self, times: Floats) -> None:
        warmup, self._warmup = self._warmup, []
        self._schema = infer(warmup, self._config)
        rows = [[fields.get(path, np.nan) for path in self._schema.paths] for fields in warmup]
        self._learner = Learner(self._config, self._schema.names, _finite(np.array(rows)), times)
        self._attend(self._learner)

    def _encode(self, events: Sequence[Event] | Floats) -> Floats:
        if isinstance(events, np.ndarray):
            return _finite(events[:, [path[0] for path in self._schema.paths]])
        return _finite(self._schema.encode(events))

    def _score(
        self,
        batch: Batch,
        start: int,
        scores: Floats,
        models: list[str | None],
        rejected: dict[int, str],
    ) -> None:
        learner = self._learner
        assert learner
        rows = self._encode(batch.events[start:])
        empty = np.isnan(rows).all(axis=1)
        for place in np.flatnonzero(empty).tolist():
            rejected[start + place] = f"no usable field: it has none of {_some(self._schema.names)}"

        places = start + np.flatnonzero(~empty)
        while len(places):
            regime, ahead = learner.regime, places[:_LOOKAHEAD]
            assert regime
            run = learner.advance(rows[ahead - start], batch.source.times[ahead]).round(_DECIMALS)
            done, places = places[: len(run)].tolist(), places[len(run) :]
            scores[done] = run
            for place in done:
                models[place] = regime.id

            def explain(place: int, regime: Regime = regime) -> tuple[Cause, ...]:
                return self._explain(regime, rows[place - start])

            self._news += self._incidents.observe(batch.source, done, run, regime.id, explain)
            self._attend(learner)

    def _attend(self, learner: Learner) -> None:
        """Pass on the learner's request, if it has a new one, and its notices."""
        if learner.request and learner.request is not self._handed_out:
            request = self._handed_out = learner.request
            if candidate := self._refit(request):
                if candidate.objection and learner.regime is None:
                    raise ArithmeticError(f"the first model is {candidate.objection}")
                learner.install(request, candidate)
        for notice in learner.take_notices():
            self._notices.append(notice)
            if notice.kind == "swapped" and notice.details["reason"] in ("adopted", "recalled"):
                self._news += self._incidents.resolve_all("adopted")

    def _explain(self, regime: Regime, row: Floats) -> tuple[Cause, ...]:
        expected, shares = regime.model.expected(row)
        names = self._schema.names
        return tuple(
            Cause(names[i], float(row[i]), float(f"{expected[i]:.12g}"), round(float(shares[i]), 3))
            for i in np.argsort(-shares, kind="stable")[:_TOP_CAUSES]
            if shares[i] >= 0.01
        )


def _finite(rows: Floats) -> Floats:
    """Infinity is the largest number there is, and so an anomaly."""
    return np.clip(rows, -LARGEST, LARGEST)


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
