"""The detector proper: events in; verdicts, incidents and notices out.

The engine does not fit. It hands each `RefitRequest` to its driver, which answers at once (a file,
a River pipeline) or later (the Kafka worker, which fits in another process).
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from lkplo_stream.arrays import Floats, Mask
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.inference import Field, Sample
from lkplo_stream.features.schema import Events, as_event
from lkplo_stream.stream.batch import Batch, Result
from lkplo_stream.stream.fleet import Fleet
from lkplo_stream.stream.incident import Cause
from lkplo_stream.stream.incidents import Incidents
from lkplo_stream.stream.learner import Learner
from lkplo_stream.stream.ledger import Ledger
from lkplo_stream.stream.notices import Kind, Notice, describe_fields, listed
from lkplo_stream.stream.orders import Order, follow_switch, obey
from lkplo_stream.stream.refit import Candidate, RefitRequest
from lkplo_stream.stream.watch import Refit, Run, Watch, attend

_LONGEST_RUN = 16_384  # events whose rows are held at once
_STRANGERS = 1_024  # events in a row with none of the known fields, before starting afresh


class Engine:
    def __init__(self, config: DetectorConfig, refit: Refit) -> None:
        self.config = config
        self._refit = refit
        self.ledger = Ledger(Incidents(config.threshold, grouped=config.group_alerts))
        self.watch: Watch | None = None
        self._out = _empty(0)  # gathers what happens between batches too

    def resume(self, ledger: Ledger, watch: Watch | None, notice: Notice) -> None:
        """Go on from a snapshot, before any event has been taken."""
        self.ledger, self.watch = ledger, watch
        ledger.incidents.threshold = self.config.threshold
        ledger.incidents.grouped = self.config.group_alerts
        follow_switch(ledger, watch)
        self._pass_on(notice)
        for learner in watch.fleet.learners() if watch else ():
            self._attend(learner)

    @property
    def waiting(self) -> bool:
        """The warm-up is over and the first model has not come: no event can be taken."""
        return self.watch is not None and self.watch.fleet.shared.regime is None

    def process(self, batch: Batch) -> Result:
        """Take the batch's events. The result is shorter than the batch only while `waiting`."""
        self._out = replace(
            _empty(len(batch)), incidents=self._out.incidents, notices=self._out.notices
        )
        taken = 0
        while taken < len(batch) and not self.waiting:
            watch = self.watch
            taken = self._score(watch, batch, taken) if watch else self._warm(batch, taken)
        out, self._out = self._out, _empty(0)
        scores = out.scores[:taken]
        anomalies = scores > self.config.threshold
        return replace(out, scores=scores, anomalies=anomalies, models=out.models[:taken])

    def peek(self, events: Events, times: Floats, keys: Sequence[str | None]) -> Floats:
        """The scores that these events would each get next. Changes nothing."""
        if self.watch is None or self.waiting or not len(events):
            return np.full(len(events), np.nan)
        return self.watch.peek(events, times, keys)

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

    def obey(self, order: Order) -> None:
        """Its acknowledgement is in the next result, whether or not it could be carried out."""
        self._pass_on(obey(order, self.ledger, self.watch))
        if self.watch and (learner := self.watch.fleet.learner(order.key)):
            self._attend(learner)

    def _asker(self, request: RefitRequest) -> Learner | None:
        learner = self.watch.fleet.learner(request.key) if self.watch else None
        return learner if learner and learner.awaits(request) else None

    def _warm(self, batch: Batch, place: int) -> int:
        ledger = self.ledger
        sample = Sample.of(as_event(batch.events[place]), batch.source.keys[place])
        ledger.position, ledger.time = ledger.position + 1, batch.source.times[place]
        if fault := sample.fault(self.config):
            self._out.rejected[place] = fault
            return place + 1
        ledger.warmup.append((sample, ledger.time))
        if len(ledger.warmup) >= self.config.warmup:
            self.watch = Watch.warmed_up(self.config, ledger.warmup)
            follow_switch(ledger, self.watch)
            ledger.warmup, ledger.watched_from = [], ledger.position
            schema = self.watch.schema
            self._tell_fields("fields", schema.used + schema.ignored_at_first)
            self._attend(self.watch.fleet.shared)
        return place + 1

    def _score(self, watch: Watch, batch: Batch, start: int) -> int:
        """Take events up to the next point at which the fields may change."""
        source, ledger, stop = batch.source, self.ledger, min(len(batch), start + _LONGEST_RUN)
        if not self._needs_no_review(watch, batch.events[start:stop], source.keys[start:stop]):
            stop = min(stop, start + watch.schema.room)
        events, places = batch.events[start:stop], cast(Sequence[int], range(start, stop))
        values = watch.schema.read(events)
        times, keys = source.times[start:stop], source.keys[start:stop]
        strange = _all_missing(values)
        if strange.any():
            cause = f"no usable field: none of {listed(watch.schema.used)}"
            self._out.rejected.update((start + int(i), cause) for i in np.flatnonzero(strange))
            places = (start + np.flatnonzero(~strange)).tolist()
            values, times = values[~strange], times[~strange]
            keys = [source.keys[place] for place in places]
        before = ledger.position
        if places:
            run = watch.score(values, times, keys, self._refit)
            self._report(watch, run, batch, places, before - start)
        ledger.strangers = stop - 1 - places[-1] if places else ledger.strangers + stop - start
        ledger.position, ledger.time = before + stop - start, source.times[stop - 1]

        watch.schema.sample(events, source.keys[start:stop], strange)
        if not watch.schema.room:
            self._review(watch)
        return stop

    def _needs_no_review(self, watch: Watch, events: Events, keys: Sequence[str | None]) -> bool:
        """Long runs are faster, above all where each key has a model."""
        fleet = watch.fleet
        return (
            len(events) > watch.schema.room
            and watch.schema.expects_nothing_new(events)
            and not (self._evictions_untold(fleet) or fleet.may_evict(keys))
        )

    def _evictions_untold(self, fleet: Fleet) -> bool:
        return fleet.evicted > 1.1 * self.ledger.evictions_told

    def _review(self, watch: Watch) -> None:
        new = watch.schema.review()
        if new and self.ledger.strangers >= _STRANGERS:
            self._tell("fields", "events have none of the known fields any more; warming up afresh")
            self.watch, self.ledger.strangers, self.ledger.evictions_told = None, 0, 0
            return
        if new:
            watch.fleet.widen(watch.schema.used)
            self._tell_fields("new fields, for the next refit", new)
        if self._evictions_untold(watch.fleet):
            self.ledger.evictions_told = evicted = watch.fleet.evicted
            message = f"{evicted:,} keys evicted so far, as max_keys is {self.config.max_keys:,}"
            self._tell("evicted", message, evicted=evicted)

    def _report(
        self, watch: Watch, run: Run, batch: Batch, places: Sequence[int], base: int
    ) -> None:
        """Put out a run's verdicts, with its incidents and notices in the order of the events."""
        ids = [regime.id for regime in run.regimes]
        models = ids * len(places) if len(ids) == 1 else list(map(ids.__getitem__, run.by.tolist()))
        if isinstance(places, range):
            whole = slice(places.start, places.stop)
            self._out.scores[whole], self._out.models[whole] = run.scores, models
        else:
            self._out.scores[list(places)] = run.scores
            for place, model in zip(places, models, strict=True):
                self._out.models[place] = model

        def explain(place: int) -> tuple[Cause, ...]:
            index, event = bisect_left(places, place), as_event(batch.events[place])
            ranker = run.regimes[int(run.by[index])].ranker
            return ranker.explain(run.rows[index], event, watch.schema.used)

        def observe(part: slice) -> None:
            verdicts = (places[part], run.scores[part], models[part])
            self._out.incidents.extend(
                self.ledger.incidents.observe(batch.source, *verdicts, explain)
            )

        done = 0
        for index, notice in sorted(run.notices, key=lambda pair: pair[0]):
            observe(slice(done, index + 1))
            done, place = index + 1, places[index]
            self.ledger.position, self.ledger.time = base + place + 1, batch.source.times[place]
            self._pass_on(notice)
        observe(slice(done, None))

    def _attend(self, learner: Learner) -> None:
        for notice in attend(learner, self._refit):
            self._pass_on(notice)

    def _pass_on(self, notice: Notice) -> None:
        time = None if math.isnan(self.ledger.time) else int(self.ledger.time)
        self._out.notices.append(replace(notice, position=self.ledger.position, time=time))
        if notice.kind == "swapped" and notice.details["reason"] in ("adopted", "recalled"):
            assert self.watch
            fleet = self.watch.fleet
            adopter = fleet.learner(notice.key)
            resolved = self.ledger.incidents.adopt(lambda key: fleet.serving(key) is adopter)
            self._out.incidents.extend(resolved)

    def _tell(self, kind: Kind, message: str, **details: object) -> None:
        regime = self.watch.fleet.shared.regime if self.watch else None
        self._pass_on(Notice(kind, message, regime.id if regime else None, None, details))

    def _tell_fields(self, what: str, fields: Sequence[Field]) -> None:
        message, details = describe_fields(what, fields)
        self._tell("fields", message, **details)


def _all_missing(values: Floats) -> Mask:
    first = np.isnan(values[:, 0])
    return np.asarray(np.isnan(values).all(axis=1) if first.any() else first)


def _empty(count: int) -> Result:
    return Result(np.full(count, np.nan), np.zeros(count, dtype=bool), [None] * count, {}, [], [])
