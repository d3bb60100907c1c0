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

from collections import deque
from dataclasses import dataclass

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features import rows as layout
from lkplo_stream.features.inference import Field
from lkplo_stream.features.presence import Presence
from lkplo_stream.stream.change import Change
from lkplo_stream.stream.notices import Kind, Notice, describe_swap
from lkplo_stream.stream.refit import Candidate, Reason, RefitRequest
from lkplo_stream.stream.regime import Regime
from lkplo_stream.stream.reservoir import Reservoir
from lkplo_stream.stream.schedule import Schedule

BLOCK = 128
_REMEMBERED_REGIMES = 4
_CALM = 0.5  # half the upset that begins a change, so that one does not flap


@dataclass
class _Pending:
    request: RefitRequest
    reservoir: Reservoir  # which the candidate is to carry on with
    taken: bool = False


class Learner:
    def __init__(
        self, config: DetectorConfig, fields: tuple[Field, ...], warmup: Floats, key: str | None
    ) -> None:
        self._config = config
        self._fields = fields
        self._key = key
        self._rng = np.random.default_rng(config.seed)
        self.regime: Regime | None = None
        self._earlier: deque[Regime] = deque(maxlen=_REMEMBERED_REGIMES)
        self._change: Change | None = None
        self._schedule = Schedule()
        self._presence = Presence(warmup)
        self._block: list[tuple[Floats, Floats]] = []  # rows, and their raw scores
        self._room = BLOCK
        self._position = len(warmup)
        self._notices: list[Notice] = []

        reservoir = Reservoir(max(config.reservoir, config.warmup), warmup.shape[1])
        reservoir.offer(warmup, np.ones(len(warmup), dtype=bool), self._rng)
        self._pending: _Pending | None = None
        self._ask("warmup", reservoir)

    def take_request(self) -> RefitRequest | None:
        """Each request once. It is to be answered with `install` or `fail`."""
        if self._pending is None or self._pending.taken:
            return None
        self._pending.taken = True
        return self._pending.request

    def awaits(self, request: RefitRequest) -> bool:
        return self._pending is not None and self._pending.request is request

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def advance(self, rows: Floats) -> Floats:
        """Score rows with the serving model, then learn from them.

        Stops early, with fewer scores than rows, after a notice or a request.
        """
        regime, pending = self.regime, self._pending
        assert regime
        raw = regime.ranker.outlyingness(rows)
        scores, start = [], 0
        while start < len(rows) and not self._notices and self._pending is pending:
            stop = min(start + self._room, len(rows))
            scores.append(regime.calibration.score(raw[start:stop]))
            self._block.append((rows[start:stop], raw[start:stop]))
            self._position += stop - start
            self._room -= stop - start
            if not self._room:
                self._end_block(regime)
            start = stop
        return np.concatenate(scores)

    def widen(self, fields: tuple[Field, ...]) -> None:
        """Rows have more fields from now on."""
        self._fields, columns = fields, layout.width(len(fields))
        self._block = [(layout.widened(rows, columns), raw) for rows, raw in self._block]
        self._presence.widen(len(fields))
        for holder in (self.regime, self._change, self._pending, *self._earlier):
            if holder:
                holder.reservoir.widen(columns)

    def install(self, request: RefitRequest, candidate: Candidate) -> None:
        """Answer the request that it `awaits`."""
        assert self._pending
        if candidate.objection:
            self._give_up("refused", f"candidate refused, {candidate.objection}")
            return
        reservoir, self._pending = self._pending.reservoir, None
        if request.reason == "adopted" and self.regime:
            self._earlier.appendleft(self.regime)
            self._change = None
        self._schedule.fitted(self._position, len(request.rows), reservoir.capacity)
        self._serve(Regime(candidate, reservoir), request.reason, rows=len(request.rows))

    def fail(self, cause: str) -> None:
        """The request that it `awaits` could not be fitted. It will be made again."""
        self._give_up("failed", f"refit failed: {cause}")

    def _give_up(self, kind: Kind, message: str) -> None:
        assert self._pending
        pending, self._pending = self._pending, None
        self._note(kind, message, reason=pending.request.reason)
        self._schedule.postpone(self._position)
        if self.regime is None:  # no event moves until there is a model, so ask again at once
            self._ask("warmup", pending.reservoir)

    def _end_block(self, regime: Regime) -> None:
        rows, raw = (np.concatenate(parts) for parts in zip(*self._block, strict=True))
        self._block, self._room = [], BLOCK
        if self._config.adapt == "off":
            return
        self._presence.update(rows)
        upset = regime.upset(regime.calibration.score(raw))
        if self._change is None and upset >= 1:
            self._change = Change(self._config, rows.shape[1], self._wait(regime))
            self._note("change", "sudden change: its events are held back from learning")
        if self._change:
            self._change.add(rows, upset < _CALM, self._rng)
            self._follow(self._change, regime, rows, upset)
        if upset < _CALM or (self._change is None and self.regime is regime):
            self._learn(regime, rows, raw)

    def _wait(self, regime: Regime) -> int:
        """A wandering stream's first stretch may not be typical: a change need only outlast it."""
        if regime.ranker.encoder.dependent:
            return min(self._config.adopt_events, self._position - BLOCK)
        return self._config.adopt_events

    def _learn(self, regime: Regime, rows: Floats, raw: Floats) -> None:
        drift = regime.learn(rows, raw, self._rng)
        if drift and self._schedule.drifted(drift.outrun):
            features = regime.ranker.encoder.features
            field = (
                None if drift.column is None else self._fields[features[drift.column].field].name
            )
            where = f" in {field}" if field else ""
            self._note("drift", f"drift{where}: {drift.change}", field=field, change=drift.change)
        changed = set(self._presence.fields()) != regime.ranker.encoder.fields
        reason = self._schedule.due(self._position, regime.reservoir, changed)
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
            key=self._key,
            rows=reservoir.inliers.values(),
            held_out=reservoir.held_out.values(),
            fields=self._fields,
            present=self._presence.fields(),
            serving=self.regime.ranker if self.regime else None,
            config=self._config,
            seed=int(self._rng.integers(2**63)),
        )
        self._pending = _Pending(request, reservoir)

    def _serve(self, regime: Regime, reason: Reason, **details: object) -> None:
        previous, self.regime = self.regime, regime
        # A background refit lands within a block, whose raw scores must all be one model's.
        self._block = [(rows, regime.ranker.outlyingness(rows)) for rows, _ in self._block]
        message, about = describe_swap(reason, regime, previous, self._fields)
        self._note("swapped", message, **about, **details)

    def _note(self, kind: Kind, message: str, **details: object) -> None:
        model = self.regime.id if self.regime else None
        self._notices.append(Notice(kind, message, model, self._key, details))
