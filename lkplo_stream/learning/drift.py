"""Detects that the stream has moved, from every event and not only those the reservoir admits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lkplo_stream.learning.reservoir import RingBuffer
from lkplo_stream.model.serving import Units, scaled
from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.compiled import clip, entry

if TYPE_CHECKING:
    from river.drift import ADWIN

# The means of this many blocks are saved, and fed to ADWIN after a restore.
_REMEMBERED_BLOCKS = 256
_FALSE_DRIFT = 1e-3  # ADWIN's bound on the chance of a false drift, in each test
_HIGHEST_SCORE = 2  # scores are capped here, so that anomalies do not move the mean score
_CLIP = 3.0  # scaled values are clipped here, since a lone spike is an anomaly and not a drift
_GAIN = 100  # ADWIN's bound has a term sized for values from 0 to 1, which would swamp small means


@dataclass(frozen=True)
class Drift:
    column: int | None  # None: the scores moved, as when columns stop moving together
    change: str
    urgent: bool = False  # the model is so far behind that a refit cannot wait


@dataclass
class DriftMonitor:
    """One River ADWIN for each column's level, one for its spread, and one for the score.

    Each is fed one mean for a block of events. ADWIN weighs a move against the variance it has seen
    in those means, so a stream that always sways is not taken for one that drifts.

    River's own state has no stable form. So the latest means are what is saved, and a restored
    monitor feeds them to new detectors.
    """

    signals: RingBuffer  # NaN where a block had too few values

    @classmethod
    def over(cls, columns: int) -> DriftMonitor:
        return cls(RingBuffer(_REMEMBERED_BLOCKS, 2 * columns + 1))

    def update(self, units: Units, columns: Floats, scores: Floats) -> Drift | None:
        signals = block_signals(units, columns, scores)
        moved = []
        for index, (detector, signal) in enumerate(
            zip(self._detectors, signals.tolist(), strict=True)
        ):
            if signal == signal:  # false only for NaN, and quicker than `math.isnan`
                detector.update(signal)
                if detector.drift_detected:
                    moved.append(index)
        drift = self._describe(signals, moved) if moved else None
        self.signals.extend(signals[None])
        return drift

    @cached_property
    def _detectors(self) -> list[ADWIN]:
        from river.drift import ADWIN  # slow to import, and not needed by a process that only fits

        detectors = []
        for past in self.signals.values().T:
            detector = ADWIN(delta=_FALSE_DRIFT, clock=2, min_window_length=2, grace_period=4)
            for signal in past[~np.isnan(past)].tolist():
                detector.update(signal)
            detectors.append(detector)
        return detectors

    def _describe(self, signals: Floats, moved: list[int]) -> Drift:
        moves = signals[moved] - np.nanmean(self.signals.values()[:, moved], axis=0)
        largest = int(np.abs(moves).argmax())
        index, rose = moved[largest], moves[largest] > 0
        statistic, column = divmod(index, len(self._detectors) // 2)
        if statistic == 0:
            return Drift(column, "level rose" if rose else "level fell")
        if statistic == 1:
            return Drift(column, "spread grew" if rose else "spread shrank")
        return Drift(None, "scores rose" if rose else "scores fell")


@entry
def block_signals(units: Units, columns: Floats, scores: Floats) -> Floats:
    """What ADWIN is fed for a block: each column's mean, each one's spread, and the mean score."""
    width = columns.shape[1]
    signals, values = np.empty(2 * width + 1), np.empty(len(columns))
    for column in range(width):
        count, level, spread = 0, 0.0, 0.0
        for value in columns[:, column]:
            if not math.isnan(value):
                values[count] = clip(scaled(units, column, value), _CLIP)
                count, level = count + 1, level + values[count]
        for value in values[:count]:
            spread += abs(value - level / count)
        weight = _GAIN / count if count > 1 else math.nan
        signals[column], signals[width + column] = weight * level, weight * spread
    signals[-1] = 0
    for score in scores:
        signals[-1] += _GAIN / len(scores) * min(score, _HIGHEST_SCORE)
    return signals
