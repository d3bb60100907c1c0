"""The detector proper: events in; verdicts, incidents and notices out.

The engine does not fit. It hands each `RefitRequest` to its driver, which answers at once (a file,
a River pipeline) or later (the Kafka worker, which fits in another process).
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.inference import Field, Sample
from lkplo_stream.features.schema import Events, as_event
from lkplo_stream.stream.batch import Batch, Result
from lkplo_stream.stream.incidents import Cause, Incidents
from lkplo_stream.stream.learner import Learner
from lkplo_stream.stream.notices import Kind, Notice, describe_fields, listed
from lkplo_stream.stream.refit import Candidate, RefitRequest
from lkplo_stream.stream.watch import Refit, Run, Watch

_STRANGERS = 1_024  # events in a row with none of the known fields, before starting afresh


class Engine:
    def __init__(self, config: DetectorConfig, refit: Refit) -> None:
        self._config = config
        self._refit = refit
        self._warmup: list[tuple[Sample, float]] = []
        self._watch: Watch | None = None
        self._incidents = Incidents(config.threshold)
        self._position = 0
        self._time = math.nan
        self._strangers = 0
        self._evictions_told = 0
        self._out = _empty(0)  # gathers what happens between batches too

    @property
    def waiting(self) -> bool:
        """The warm-up is over and the first model has not come: no event can be taken."""
        return self._watch is not None and self._watch.fleet.shared.regime is None

    def process(self, batch: Batch) -> Result:
        """Take the batch's events. The result is shorter than the batch only while `waiting`."""
        self._out = replace(
            _empty(len(batch)), incidents=self._out.incidents, notices=self._out.notices
        )
        taken = 0
        while taken < len(batch) and not self.waiting:
            watch = self._watch
            taken = self._score(watch, batch, taken) if watch else self._warm(batch, taken)
        out, self._out = self._out, _empty(0)
        scores = out.scores[:taken]
        anomalies = scores > self._config.threshold
        return replace(out, scores=scores, anomalies=anomalies, models=out.models[:taken])

    def peek(self, events: Events, times: Floats, keys: Sequence[str | None]) -> Floats:
        """The scores that these events would each get next. Changes nothing."""
        if self._watch is None or self.waiting or not len(events):
            return np.full(len(events), np.nan)
        return self._watch.peek(events, times, keys)

    def wants(self, request: RefitRequest) -> bool:
        """Not if events have overtaken it, or its key was evicted."""
        return self._asker(request) is not None

    def install(self, request: RefitRequest, candidate: Candidate) -> None:
        """Answer a request. What comes of it is in the next result, even that of an empty batch."""
        if learner := self._asker(request):
            learner.install(request, candidate)
            self._attend(learner)

    def fail(self, request: RefitRequest, cause: str) -> None:
        if learner := self._asker(request):
            learner.fail(cause)
            self._attend(learner)

    def _asker(self, request: RefitRequest) -> Learner | None:
        learner = self._watch.fleet.learner(request.key) if self._watch else None
        return learner if learner and learner.awaits(request) else None

    def _warm(self, batch: Batch, place: int) -> int:
        sample = Sample.of(as_event(batch.events[place]), batch.source.keys[place])
        self._position, self._time = self._position + 1, batch.source.times[place]
        if fault := sample.fault(self._config):
            self._out.rejected[place] = fault
            return place + 1
        self._warmup.append((sample, self._time))
        if len(self._warmup) == self._config.warmup:
            self._watch, self._warmup = Watch(self._config, self._refit, self._warmup), []
            schema = self._watch.schema
            self._tell_fields("fields", schema.used + schema.ignored_at_first)
            self._attend(self._watch.fleet.shared)
        return place + 1

    def _score(self, watch: Watch, batch: Batch, start: int) -> int:
        """Take events up to the next point at which the fields may change."""
        stop = min(len(batch), start + watch.schema.room)
        events, source = batch.events[start:stop], batch.source
        values = watch.schema.read(events)
        strange = np.isnan(values).all(axis=1)
        for place in np.flatnonzero(strange).tolist():
            self._out.rejected[start + place] = (
                f"no usable field: none of {listed(watch.schema.used)}"
            )
        before, places = self._position, (start + np.flatnonzero(~strange)).tolist()
        if places:
            run = watch.score(
                values[~strange], source.times[places], [source.keys[i] for i in places]
            )
            self._report(watch, run, batch, places, before - start)
        self._strangers = stop - 1 - places[-1] if places else self._strangers + stop - start
        self._position, self._time = before + stop - start, source.times[stop - 1]

        watch.schema.sample(events, source.keys[start:stop])
        if not watch.schema.room:
            self._review(watch)
        return stop

    def _review(self, watch: Watch) -> None:
        new = watch.schema.review()
        if new and self._strangers >= _STRANGERS:
            self._tell("fields", "events have none of the known fields any more; warming up afresh")
            self._watch, self._strangers, self._evictions_told = None, 0, 0
            return
        if new:
            watch.fleet.widen(watch.schema.used)
            self._tell_fields("new fields, for the next refit", new)
        if (evicted := watch.fleet.evicted) > 1.1 * self._evictions_told:
            self._evictions_told = evicted
            message = f"{evicted:,} keys evicted so far, as max_keys is {self._config.max_keys:,}"
            self._tell("evicted", message, evicted=evicted)

    def _report(self, watch: Watch, run: Run, batch: Batch, places: list[int], base: int) -> None:
        """Put out a run's verdicts, with its incidents and notices in the order of the events."""
        models = [regime.id for regime in run.regimes]
        self._out.scores[places] = run.scores
        for place, model in zip(places, models, strict=True):
            self._out.models[place] = model

        def explain(place: int) -> tuple[Cause, ...]:
            index, event = bisect_left(places, place), as_event(batch.events[place])
            return run.regimes[index].ranker.explain(run.rows[index], event, watch.schema.used)

        def observe(part: slice) -> None:
            verdicts = (places[part], run.scores[part], models[part])
            self._out.incidents.extend(self._incidents.observe(batch.source, *verdicts, explain))

        done = 0
        for index, notice in sorted(run.notices, key=lambda pair: pair[0]):
            observe(slice(done, index + 1))
            done, place = index + 1, places[index]
            self._position, self._time = base + place + 1, batch.source.times[place]
            self._pass_on(notice)
        observe(slice(done, None))

    def _attend(self, learner: Learner) -> None:
        assert self._watch
        for notice in self._watch.attend(learner):
            self._pass_on(notice)

    def _pass_on(self, notice: Notice) -> None:
        time = None if math.isnan(self._time) else int(self._time)
        self._out.notices.append(replace(notice, position=self._position, time=time))
        if notice.kind == "swapped" and notice.details["reason"] in ("adopted", "recalled"):
            assert self._watch
            fleet = self._watch.fleet
            adopter = fleet.learner(notice.key)
            resolved = self._incidents.adopt(lambda key: fleet.serving(key) is adopter)
            self._out.incidents.extend(resolved)

    def _tell(self, kind: Kind, message: str, **details: object) -> None:
        regime = self._watch.fleet.shared.regime if self._watch else None
        self._pass_on(Notice(kind, message, regime.id if regime else None, None, details))

    def _tell_fields(self, what: str, fields: Sequence[Field]) -> None:
        message, details = describe_fields(what, fields)
        self._tell("fields", message, **details)


def _empty(count: int) -> Result:
    return Result(np.full(count, np.nan), np.zeros(count, dtype=bool), [None] * count, {}, [], [])
