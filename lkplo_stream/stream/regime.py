"""One way for a stream to be normal: a model, and all that was learned under it."""

from __future__ import annotations

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.stream.calibration import calibrate
from lkplo_stream.stream.change import OUTLIER, unusual, upset
from lkplo_stream.stream.drift import Drift, DriftWatch
from lkplo_stream.stream.refit import Candidate
from lkplo_stream.stream.reservoir import Reservoir, Window

_CALIBRATION_SAMPLE = 32  # times the reservoir: by default enough to count one event in a thousand


class Regime:
    def __init__(self, candidate: Candidate, reservoir: Reservoir) -> None:
        self.id = candidate.id
        self.ranker = candidate.ranker
        self.reservoir = reservoir
        self._natural = candidate.natural
        self.calibration = calibrate(candidate.held_out_raw, self._natural)
        self._raw = Window(_CALIBRATION_SAMPLE * reservoir.capacity)
        self._raw.extend(candidate.held_out_raw)
        self._calibrated_at = self._raw.added
        self._drift = DriftWatch(self.ranker.model.scaler)

    def score(self, rows: Floats) -> Floats:
        return self.calibration.score(self.ranker.outlyingness(rows))

    def upset(self, scores: Floats) -> float:
        dependent, young = self.ranker.encoder.dependent, not self.reservoir.full
        return upset(scores, self.calibration.foreign_share, dependent, young)

    def learn(self, rows: Floats, raw: Floats, rng: np.random.Generator) -> Drift | None:
        """Take in a block of events that belongs to this regime."""
        scores = self.calibration.score(raw)
        self.reservoir.offer(rows, scores <= OUTLIER, rng)
        self._raw.extend(raw)
        if self._raw.added - self._calibrated_at >= len(self._raw) // 8:
            self.calibration = calibrate(self._raw.values(), self._natural)
            self._calibrated_at = self._raw.added
        drift = self._drift.update(self.ranker.encoder.encode(rows), scores)
        if unusual(scores, self.calibration.foreign_share) >= 1:
            return Drift(None, "scores rose", outrun=True)
        return drift
