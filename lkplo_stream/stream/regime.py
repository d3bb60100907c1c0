"""One way for a stream to be normal: a model, and all that was learned under it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.stream.calibration import Calibration, calibrate
from lkplo_stream.stream.change import OUTLIER, unusual, upset
from lkplo_stream.stream.drift import Drift, DriftWatch
from lkplo_stream.stream.ranker import Ranker
from lkplo_stream.stream.refit import Candidate
from lkplo_stream.stream.reservoir import Reservoir, Window

_CALIBRATION_SAMPLE = 32  # times the reservoir: by default enough to count one event in a thousand
_FORMER_SAMPLE = 2_048


@dataclass(frozen=True, eq=False)
class Former:
    """A model that served lately, with enough of its calibration to serve again."""

    id: str
    ranker: Ranker
    natural: float
    calibration: Calibration
    raw: Floats
    era: int

    def revived(self, reservoir: Reservoir) -> Regime:
        candidate = Candidate(self.id, self.ranker, self.raw, self.natural, objection=None)
        return replace(Regime.under(candidate, reservoir, self.era), calibration=self.calibration)


@dataclass(eq=False)
class Regime:
    id: str
    ranker: Ranker
    natural: float  # as in `Candidate`
    calibration: Calibration
    calibrated_at: int  # the count of `raw` then
    raw: Window  # the model's outlyingness of events that it was not fitted on
    reservoir: Reservoir
    drift: DriftWatch
    era: int = 0  # shared by the models that followed each other on this reservoir

    @classmethod
    def under(cls, candidate: Candidate, reservoir: Reservoir, era: int) -> Regime:
        raw = Window(_CALIBRATION_SAMPLE * reservoir.capacity)
        raw.extend(candidate.held_out_raw)
        return cls(
            id=candidate.id,
            ranker=candidate.ranker,
            natural=candidate.natural,
            calibration=calibrate(candidate.held_out_raw, candidate.natural),
            calibrated_at=raw.added,
            raw=raw,
            reservoir=reservoir,
            drift=DriftWatch.over(len(candidate.ranker.encoder.features)),
            era=era,
        )

    def retired(self) -> Former:
        raw = self.raw.values()[-_FORMER_SAMPLE:].copy()
        return Former(self.id, self.ranker, self.natural, self.calibration, raw, self.era)

    def score(self, rows: Floats) -> Floats:
        return self.calibration.score(self.ranker.outlyingness(rows))

    def upset(self, scores: Floats) -> float:
        dependent, young = self.ranker.encoder.dependent, not self.reservoir.full
        return upset(scores, self.calibration.foreign_share, dependent, young)

    def learn(
        self, rows: Floats, raw: Floats, scores: Floats, rng: np.random.Generator
    ) -> Drift | None:
        """Take in a block of events that belongs to this regime."""
        self.reservoir.offer(rows, scores <= OUTLIER, rng)
        self.raw.extend(raw)
        # A sample that is still growing has more to tell, and is cheaper to sort.
        is_full = len(self.raw) == self.raw.capacity
        if self.raw.added - self.calibrated_at >= len(self.raw) // (2 if is_full else 8):
            self.calibration = calibrate(self.raw.values(), self.natural)
            self.calibrated_at = self.raw.added
        scaled = self.ranker.model.scaler.transform(self.ranker.encoder.encode(rows))
        drift = self.drift.update(scaled, scores)
        if unusual(scores, self.calibration.foreign_share) >= 1:
            return Drift(None, "scores rose", outrun=True)
        return drift
