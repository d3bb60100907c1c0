"""Notices that the stream has moved, from every event and not only those the reservoir admits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.stream.reservoir import Window

if TYPE_CHECKING:
    from river.drift import ADWIN

_REMEMBERED_BLOCKS = 256
_CLIP = 3.0  # in scaled units: a lone spike is an anomaly, not a drift
_GAIN = 100  # ADWIN's bound has a term sized for values from 0 to 1, which would swamp small means


@dataclass(frozen=True)
class Drift:
    column: int | None  # None: the scores moved, as when columns stop moving together
    change: str
    outrun: bool = False  # the model is so far behind that a refit cannot wait


@dataclass
class DriftWatch:
    """One River ADWIN for each column's level, one for its spread, and one for the score.

    Each is fed one mean for a block of events. ADWIN weighs a move against the variance it has seen
    in those means, so a stream that always sways is not taken for one that drifts.

    River's own state has no stable form. So the latest means are what is saved, and a restored
    watch feeds them to new detectors.
    """

    signals: Window  # NaN where a block had too few values

    @classmethod
    def over(cls, columns: int) -> DriftWatch:
        return cls(Window(_REMEMBERED_BLOCKS, 2 * columns + 1))

    def update(self, scaled: Floats, scores: Floats) -> Drift | None:
        scaled = np.clip(scaled, -_CLIP, _CLIP)
        present = ~np.isnan(scaled)
        counts = present.sum(axis=0)
        divisors = np.where(counts > 1, counts, np.nan)
        level = scaled.sum(axis=0, where=present) / divisors
        spread = np.abs(scaled - level).sum(axis=0, where=present) / divisors
        signals = _GAIN * np.concatenate([level, spread, [np.minimum(scores, 2).mean()]])

        drifts = []
        for index, (detector, signal) in enumerate(
            zip(self._detectors, signals.tolist(), strict=True)
        ):
            if not math.isnan(signal):
                before = detector.estimation
                detector.update(signal)
                if detector.drift_detected:
                    drifts.append((abs(signal - before), index, signal > before))
        self.signals.extend(signals[None])
        return self._describe(*max(drifts)[1:]) if drifts else None

    @cached_property
    def _detectors(self) -> list[ADWIN]:
        from river.drift import ADWIN  # takes a second to import, and only a scorer needs it

        detectors = []
        for past in self.signals.values().T:
            detector = ADWIN(delta=1e-3, clock=2, min_window_length=2, grace_period=4)
            for signal in past[~np.isnan(past)].tolist():
                detector.update(signal)
            detectors.append(detector)
        return detectors

    def _describe(self, index: int, rose: bool) -> Drift:
        kind, column = divmod(index, len(self._detectors) // 2)
        if kind == 0:
            return Drift(column, "level rose" if rose else "level fell")
        if kind == 1:
            return Drift(column, "spread grew" if rose else "spread shrank")
        return Drift(None, "scores rose" if rose else "scores fell")
