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

from dataclasses import dataclass, field

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features import rows as layout
from lkplo_stream.features.inference import Field
from lkplo_stream.features.presence import Presence
from lkplo_stream.stream.change import Change
from lkplo_stream.stream.notices import Kind, Notice, describe_swap
from lkplo_stream.stream.refit import Candidate, Reason, RefitRequest
from lkplo_stream.stream.regime import Former, Regime
from lkplo_stream.stream.reservoir import Reservoir
from lkplo_stream.stream.schedule import Schedule

BLOCK = 128
_REMEMBERED_REGIMES = 4
_FORMERS, _FORMERS_OF_A_KEY = 3, 1
_CALM = 0.5  # half the upset that begins a change, so that one does not flap


@dataclass
class _Pending:
    request: RefitRequest
    reservoir: Reservoir  # which the candidate is to carry on with
    taken: bool = False


@dataclass(eq=False)
class Learner:
    """The fields are what a snapshot holds. A refit in progress is not, and is asked for again."""

    config: DetectorConfig
    fields: tuple[Field, ...]
    key: str | None
    rng: np.random.Generator
    presence: Presence
    position: int
    warmup: Reservoir | None  # until the first model takes it over
    regime: Regime | None = None
    earlier: list[Regime] = field(default_factory=list)  # the latest first
    change: Change | None = None
    schedule: Schedule = field(default_factory=Schedule)
    block: list[tuple[Floats, Floats]] = field(default_factory=list)  # rows, and their raw scores
    decisions: int = 0  # notices and orders so far
    formers: list[Former] = field(default_factory=list)  # to roll back to; the latest first
    frozen: bool = False
    switches: int = 0  # of the ledger's, that `frozen` reflects

    def __post_init__(self) -> None:
        self._pending: _Pending | None = None
        self._notices: list[Notice] = []
        self._stopped_at = 0
        self._room = BLOCK - sum(len(rows) for rows, _ in self.block)

    @classmethod
    def warmed_up(
        cls, config: DetectorConfig, fields: tuple[Field, ...], rows: Floats, key: str | None
    ) -> Learner:
        rng = np.random.default_rng(config.seed)
        reservoir = Reservoir.empty(max(config.reservoir, config.warmup), rows.shape[1])
        reservoir.offer(rows, np.ones(len(rows), dtype=bool), rng)
        return cls(config, fields, key, rng, Presence.of(rows), len(rows), reservoir)

    def resume(self, config: DetectorConfig, fields: tuple[Field, ...]) -> None:
        """After a restore, when settings and fields may be others than those it was saved with."""
        self.config = config
        self.widen(fields)
        for regime in filter(None, (self.regime, *self.earlier)):
            regime.reservoir.resize(max(config.reservoir, config.warmup))

    def take_request(self) -> RefitRequest | None:
        """Each request once. It is to be answered with `install` or `fail`."""
        if self._pending is None:
            self._ask_unprompted()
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

        May give fewer scores than rows, and does so after a notice or a request.
        """
        regime, pending = self.regime, self._pending
        assert regime
        # What was scored past a stop is scored again, so the look ahead grows with the calm.
        rows = rows[: max(self.position - self._stopped_at, 8 * BLOCK)]
        raw = regime.ranker.outlyingness(rows)
        scores, start = [], 0
        while start < len(rows) and not self._notices and self._pending is pending:
            stop = min(start + self._room, len(rows))
            scores.append(regime.calibration.score(raw[start:stop]))
            self.block.append((rows[start:stop], raw[start:stop]))
            self.position += stop - start
            self._room -= stop - start
            if not self._room:
                self._end_block(regime, scores[-1])
            start = stop
        if start < len(rows):
            self._stopped_at = self.position
        if self.block:  # a view would keep the whole batch in memory
            self.block[-1] = (self.block[-1][0].copy(), self.block[-1][1].copy())
        return np.concatenate(scores)

    def widen(self, fields: tuple[Field, ...]) -> None:
        """Rows have more fields from now on."""
        self.fields, columns = fields, layout.width(len(fields))
        self.block = [(layout.widened(rows, columns), raw) for rows, raw in self.block]
        self.presence.widen(len(fields))
        holders = filter(None, (self.regime, self.change, self._pending, *self.earlier))
        for reservoir in filter(None, (self.warmup, *(one.reservoir for one in holders))):
            reservoir.widen(columns)

    def install(self, request: RefitRequest, candidate: Candidate) -> None:
        """Answer the request that it `awaits`."""
        assert self._pending
        if candidate.objection:
            self._give_up("refused", f"candidate refused, {candidate.objection}")
            return
        reservoir, self._pending, self.warmup = self._pending.reservoir, None, None
        era = self.regime.era if self.regime else 0
        if request.reason == "adopted" and self.regime:
            era = self.decisions
            self.earlier = [self.regime, *self.earlier][:_REMEMBERED_REGIMES]
            self.change = None
        self.schedule.fitted(self.position, len(request.rows), reservoir.capacity)
        self._serve(Regime.under(candidate, reservoir, era), request.reason, rows=len(request.rows))

    def fail(self, cause: str) -> None:
        """The request that it `awaits` could not be fitted. It will be made again."""
        self._give_up("failed", f"refit failed: {cause}")

    def freeze(self) -> None:
        """The serving model and its calibration stay as they are."""
        self.frozen = True
        if self.regime:
            self._pending, self.schedule.requested = None, False
        if self.change and self.change.verdict == "accepted":
            self.change.verdict = None

    def withdraw(self, reason: Reason) -> None:
        """The request in progress, if it was made for this reason."""
        if self._pending and self._pending.request.reason == reason:
            self._pending = None

    def roll_back(self, steps: int) -> None:
        """To `formers[steps]`. All that came after it is forgotten, so that it is not recalled."""
        assert self.regime
        former = self.formers[steps]
        reservoirs = {one.era: one.reservoir for one in (*self.earlier, self.regime)}
        older, eras = self.formers[steps + 1 :], {one.era for one in self.formers[: steps + 1]}
        self.earlier = [one for one in self.earlier if one.era not in eras]
        self.change = self._pending = None
        self._serve(former.revived(reservoirs.get(former.era, self.regime.reservoir)), "rollback")
        self.formers = older

    def _ask_unprompted(self) -> None:
        """For the refits that no block of events has to bring about."""
        if self.warmup:
            self._ask("warmup", self.warmup)
        elif self.change and self.change.verdict == "accepted":
            self._ask("adopted", self.change.reservoir)
        elif self.regime and self.schedule.requested:
            self._ask("requested", self.regime.reservoir)

    def _give_up(self, kind: Kind, message: str) -> None:
        assert self._pending
        pending, self._pending = self._pending, None
        self._note(kind, message, reason=pending.request.reason)
        self.schedule.postpone(self.position)
        if (
            self.change
            and self.change.verdict == "accepted"
            and pending.request.reason == "adopted"
        ):
            self.change.verdict, self.change.announced = None, False  # the operator is asked again

    def _end_block(self, regime: Regime, scores: Floats) -> None:
        """`scores` are those of the block's last piece."""
        rows, raw = self.block[0]
        if len(self.block) > 1:
            rows, raw = (np.concatenate(parts) for parts in zip(*self.block, strict=True))
            scores = regime.calibration.score(raw)
        self.block, self._room = [], BLOCK
        if self.frozen or self.config.adapt == "off":
            return
        self.presence.update(rows)
        upset = regime.upset(scores)
        if self.change is None and upset >= 1:
            self.change = Change(
                self._wait(regime), Reservoir.empty(self.config.reservoir, rows.shape[1])
            )
            self._note("change", "sudden change: its events are held back from learning")
        if self.change:
            self.change.add(rows, upset < _CALM, self.rng)
            self._follow(self.change, regime, rows, upset)
        if upset < _CALM or (self.change is None and self.regime is regime):
            self._learn(regime, rows, raw, scores)

    def _wait(self, regime: Regime) -> int:
        """A wandering stream's first stretch may not be typical: a change need only outlast it."""
        if regime.ranker.encoder.dependent:
            return min(self.config.adopt_events, self.position - BLOCK)
        return self.config.adopt_events

    def _learn(self, regime: Regime, rows: Floats, raw: Floats, scores: Floats) -> None:
        drift = regime.learn(rows, raw, scores, self.rng)
        if drift and self.schedule.drifted(drift.outrun):
            features = regime.ranker.encoder.features
            name = None if drift.column is None else self.fields[features[drift.column].field].name
            where = f" in {name}" if name else ""
            self._note("drift", f"drift{where}: {drift.change}", field=name, change=drift.change)
        changed = set(self.presence.fields()) != regime.ranker.encoder.fields
        outdated = regime.ranker.model.config != self.config.model
        reason = self.schedule.due(self.position, regime.reservoir, changed, outdated)
        if reason and not (self._pending or self.change):
            self._ask(reason, regime.reservoir)

    def _follow(self, change: Change, regime: Regime, rows: Floats, upset: float) -> None:
        if change.over:
            self.change = None
            self.withdraw("adopted")
            self._note("passed", f"the change passed after {change.events:,} events")
        elif change.verdict:
            return
        elif upset >= _CALM and (known := self._recognise(rows)):
            self.earlier.remove(known)
            self.earlier.insert(0, regime)
            self.change = self._pending = None
            self._serve(known, "recalled")
        elif change.lasting(self.config) and self.config.adapt == "manual":
            if not change.announced:
                change.announced = True
                self._note("held", "the change has lasted; it stays flagged until it is accepted")
        elif (
            change.lasting(self.config)
            and not self._pending
            and self.schedule.allows(self.position)
        ):
            self._ask("adopted", change.reservoir)

    def _recognise(self, rows: Floats) -> Regime | None:
        return next((old for old in self.earlier if old.upset(old.score(rows)) < _CALM), None)

    def _ask(self, reason: Reason, reservoir: Reservoir) -> None:
        request = RefitRequest(
            reason=reason,
            key=self.key,
            rows=reservoir.inliers.values(),
            held_out=reservoir.held_out.values(),
            fields=self.fields,
            present=self.presence.fields(),
            serving=self.regime.ranker if self.regime else None,
            config=self.config,
            seed=int(self.rng.integers(2**63)),
        )
        self._pending = _Pending(request, reservoir)

    def _serve(self, regime: Regime, reason: Reason, **details: object) -> None:
        previous, self.regime = self.regime, regime
        if previous:
            formers = [one for one in (previous.retired(), *self.formers) if one.id != regime.id]
            self.formers = formers[: _FORMERS if self.key is None else _FORMERS_OF_A_KEY]
        # A background refit lands within a block, whose raw scores must all be one model's.
        self.block = [(rows, regime.ranker.outlyingness(rows)) for rows, _ in self.block]
        message, about = describe_swap(reason, regime, previous, self.fields, self.config)
        self._note("swapped", message, **about, **details)

    def _note(self, kind: Kind, message: str, **details: object) -> None:
        model = self.regime.id if self.regime else None
        self.decisions += 1
        self._notices.append(Notice(kind, message, model, self.key, details))
