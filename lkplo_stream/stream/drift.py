"""Notices that the stream has moved, from every event and not only those the reservoir admits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.model.scaling import Scaler

_CLIP = 3.0  # in scaled units: a lone spike is an anomaly, not a drift
_GAIN = 100  # ADWIN's bound has a term sized for values from 0 to 1, which would swamp small means


@dataclass(frozen=True)
class Drift:
    column: int | None  # None: the scores moved, as when columns stop moving together
    change: str
    outrun: bool = False  # the model is so far behind that a refit cannot wait


class DriftWatch:
    """One River ADWIN for each column's level, one for its spread, and one for the score.

    Each is fed one mean for a block of events. ADWIN weighs a move against the variance it has seen
    in those means, so a stream that always sways is not taken for one that drifts.
    """

    def __init__(self, scaler: Scaler) -> None:
        from river.drift import ADWIN  # takes a second to import, and only a scorer needs it

        self._scaler = scaler
        self._detectors = [
            ADWIN(delta=1e-3, clock=2, min_window_length=2, grace_period=4)
            for _ in range(2 * len(scaler.centre) + 1)
        ]

    def update(self, rows: Floats, scores: Floats) -> Drift | None:
        scaled = np.clip(self._scaler.transform(rows), -_CLIP, _CLIP)
        present = ~np.isnan(scaled)
        counts = present.sum(axis=0)
        level = scaled.sum(axis=0, where=present) / np.maximum(counts, 1)
        spread = np.abs(scaled - level).sum(axis=0, where=present) / np.maximum(counts, 1)
        signals = np.r_[level, spread, np.minimum(scores, 2).mean()]
        observed = np.r_[counts > 1, counts > 1, True]

        drifts = []
        for index, signal in enumerate((_GAIN * signals).tolist()):
            if observed[index]:
                detector = self._detectors[index]
                before = detector.estimation
                detector.update(signal)
                if detector.drift_detected:
                    drifts.append((abs(signal - before), index, signal > before))
        return self._describe(*max(drifts)[1:]) if drifts else None

    def _describe(self, index: int, rose: bool) -> Drift:
        kind, column = divmod(index, len(self._scaler.centre))
        if kind == 0:
            return Drift(column, "level rose" if rose else "level fell")
        if kind == 1:
            return Drift(column, "spread grew" if rose else "spread shrank")
        return Drift(None, "scores rose" if rose else "scores fell")
