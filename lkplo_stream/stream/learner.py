"""Decides, block by block, what a stream of rows may teach and when to refit.

Who owns what: the learner owns the serving `Regime`, a few earlier ones, and the `Change` in
progress, if any. It never fits. It hands out a `RefitRequest`, and goes on scoring with the old
model until its driver answers with `install` or `fail`.

    warming ──first fit──► steady ──sudden misfit──► change
                           ▲  │ growth, drift          │ passed, recalled, or lasted and adopted
                           └──┴────────────────────────┘

Every decision falls at the end of a block of `BLOCK` events, counted from the end of the warm-up.
So how the events were batched changes nothing.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.stream.change import Change
from lkplo_stream.stream.notices import Kind, Notice
from lkplo_stream.stream.refit import Candidate, Reason, RefitRequest
from lkplo_stream.stream.regime import Regime
from lkplo_stream.stream.reservoir import Reservoir
from lkplo_stream.stream.schedule import Schedule

BLOCK = 128
_REMEMBERED_REGIMES = 4
_CALM = 0.5  # half the upset that begins a change, so that one does not flap


@dataclass(frozen=True)
class _Pending:
    request: RefitRequest
    reservoir: Reservoir  # which the candidate is to carry on with


class Learner:
    def __init__(
        self, config: DetectorConfig, names: Sequence[str], warmup: Floats, times: Floats
    ) -> None:
        """Begin from the warm-up's rows (n, d), whose columns are `names`."""
        self._config = config
        self._names = tuple(names)
        self._rng = np.random.default_rng(config.seed)
        self.regime: Regime | None = None
        self._earlier: deque[Regime] = deque(maxlen=_REMEMBERED_REGIMES)
        self._change: Change | None = None
        self._schedule = Schedule()
        self._block: list[tuple[Floats, Floats, Floats]] = []
        self._room = BLOCK
        self._position = len(warmup)
        self._time = float(times[-1])
        self._notices: list[Notice] = []

        reservoir = Reservoir(max(config.reservoir, config.warmup), len(names))
        reservoir.offer(warmup, np.ones(len(warmup), dtype=bool), self._rng)
        self._pending: _Pending | None = None
        self._ask("warmup", reservoir)

    @property
    def request(self) -> RefitRequest | None:
        """The refit that waits for `install` or `fail`."""
        return self._pending.request if self._pending else None

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def advance(self, rows: Floats, times: Floats) -> Floats:
        """Score rows with the serving model, then learn from them.

        Stops early, with fewer scores than rows, where the model changes or a refit is asked for.
        """
        regime, pending = self.regime, self._pending
        if regime is None or not len(rows):
            return np.empty(0)
        raw = regime.model.outlyingness(rows)
        scores, start = [], 0
        while start < len(rows) and self.regime is regime and self._pending is pending:
            stop = min(start + self._room, len(rows))
            scores.append(regime.calibration.score(raw[start:stop]))
            self._block.append((rows[start:stop].copy(), raw[start:stop], times[start:stop].copy()))
            self._position += stop - start
            self._room -= stop - start
            self._time = float(times[stop - 1])
            if not self._room:
                self._end_block(regime)
            start = stop
        return np.concatenate(scores)

    def install(self, request: RefitRequest, candidate: Candidate) -> None:
        """Answer a request. The answer to one that events have overtaken is dropped."""
        if self._pending is None or self._pending.request is not request:
            return
        if candidate.objection:
            self._give_up("refused", f"candidate refused, {candidate.objection}")
            return
        reservoir, self._pending = self._pending.reservoir, None
        if request.reason == "adopted" and self.regime:
            self._earlier.appendleft(self.regime)
            self._change = None
        self._schedule.fitted(self._position, len(request.rows), reservoir.capacity)
        self._serve(Regime(candidate, reservoir), request.reason, rows=len(request.rows))

    def fail(self, request: RefitRequest, cause: str) -> None:
        """Answer a request that could not be fitted. It will be made again."""
        if self._pending and self._pending.request is request:
            self._give_up("failed", f"refit failed: {cause}")

    def _give_up(self, kind: Kind, message: str) -> None:
        assert self._pending
        pending, self._pending = self._pending, None
        self._note(kind, message, reason=pending.request.reason)
        self._schedule.postpone(self._position)
        if self.regime is None:  # no event moves until there is a model, so ask again at once
            self._ask("warmup", pending.reservoir)

    def _end_block(self, regime: Regime) -> None:
        rows, raw, times = (np.concatenate(parts) for parts in zip(*self._block, strict=True))
        self._block, self._room = [], BLOCK
        if self._config.adapt == "off":
            return
        upset = regime.upset(regime.calibration.score(raw))
        if self._change is None and upset >= 1:
            self._change = Change(self._config, len(self._names))
            self._note("change", "sudden change: its events are flagged and not learned")
        if self._change:
            self._change.add(rows, times, upset < _CALM, self._rng)
            self._follow(self._change, regime, rows, upset)
        if upset < _CALM or (self._change is None and self.regime is regime):
            self._learn(regime, rows, raw)

    def _learn(self, regime: Regime, rows: Floats, raw: Floats) -> None:
        drift = regime.learn(rows, raw, self._rng)
        if drift and self._schedule.drifted():
            field = None if drift.column is None else self._names[drift.column]
            where = f" in {field}" if field else ""
            self._note("drift", f"drift{where}: {drift.change}", field=field, change=drift.change)
        reason = self._schedule.due(self._position, regime.reservoir)
        if reason and not (self._pending or self._change):
            self._ask(reason, regime.reservoir)

    def _follow(self, change: Change, regime: Regime, rows: Floats, upset: float) -> None:
        if change.over:
            self._change = None
            if self._pending and self._pending.request.reason == "adopted":
                self._pending = None
            self._note("passed", f"the change passed after {change.events:,} events")
        elif upset >= _CALM and (known := self._recognise(rows)):
            self._earlier.remove(known)
            self._earlier.appendleft(regime)
            self._change = self._pending = None
            self._serve(known, "recalled")
        elif change.lasting and self._config.adapt == "manual":
            if not change.announced:
                change.announced = True
                self._note("held", "the change has lasted; it stays flagged, as adapt is manual")
        elif change.lasting and not self._pending and self._schedule.allows(self._position):
            self._ask("adopted", change.reservoir)

    def _recognise(self, rows: Floats) -> Regime | None:
        return next((old for old in self._earlier if old.upset(old.score(rows)) < _CALM), None)

    def _ask(self, reason: Reason, reservoir: Reservoir) -> None:
        request = RefitRequest(
            reason=reason,
            rows=reservoir.inliers.values(),
            held_out=reservoir.held_out.values(),
            serving=self.regime.model if self.regime else None,
            config=self._config.model,
            seed=int(self._rng.integers(2**63)),
        )
        self._pending = _Pending(request, reservoir)

    def _serve(self, regime: Regime, reason: Reason, **details: object) -> None:
        previous, self.regime = self.regime, regime
        # A background refit lands within a block, whose raw scores must all be one model's.
        self._block = [(rows, regime.model.outlyingness(rows), t) for rows, _, t in self._block]
        self._note(
            "swapped",
            _SWAP_MESSAGES[reason],
            reason=reason,
            previous=previous.id if previous else None,
            fields=list(self._names),
            **details,
        )

    def _note(self, kind: Kind, message: str, **details: object) -> None:
        model = self.regime.id if self.regime else None
        time = None if math.isnan(self._time) else int(self._time)
        self._notices.append(Notice(kind, message, model, self._position, time, details))


_SWAP_MESSAGES: dict[Reason, str] = {
    "warmup": "first model, from the warm-up",
    "growth": "new model, from more events",
    "drift": "new model, after a drift",
    "adopted": "new model: the change lasted and is the new normal",
    "recalled": "an earlier normal is back, and so is its model",
}
