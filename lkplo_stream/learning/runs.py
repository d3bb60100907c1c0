"""Follows each key's runs of odd events in a series.

The calibration counts a run as a few events and not as many. Otherwise one long fault would fill
the tail and hide the next. In return a run is flagged at its start, and then fades.
"""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.arrays import Floats, Ints, Mask
from lkplo_stream.compiled import Record, Records, entry, kernel, record
from lkplo_stream.learning.change import FADED, OUTLIER

RUN = record(length=1, outliers=1, peaks=2, calm=1, began=1)

_ODD = 2.0  # a score above this begins or prolongs a run
_CALM = 10  # events of its key that end it
_COUNTED = np.array([1, 4, 16, 64, 256])  # its events that bring its peak to the sample
_LASTING = 256  # events, after which it is part of the stream and counts in full
_FADE_STEP = 0.5  # of score above `OUTLIER`, for each event that it stays flagged


@entry
def follow_runs(
    runs: Records,
    scores: Floats,
    raw: Floats,
    times: Floats,
    slots: Ints,
    evicts: Mask,
    is_held: Mask,
    unfaded_ms: float,
) -> None:
    """Fades the `scores`, and leaves in `raw` (n, 2) what each event adds to the sample, or NaN."""
    for event in range(len(scores)):
        run: Record = runs[slots[event]]
        if evicts[event] or run.calm > _CALM:
            run.length = run.outliers = run.calm = run.peaks[0] = run.peaks[1] = 0
        if is_held[event]:
            raw[event, 0] = math.nan
            continue
        if scores[event] <= _ODD:
            run.calm += run.length > 0
            continue
        if not run.length:
            run.began = times[event]
        run.length, run.calm = run.length + 1, 0
        is_counted = run.length > _LASTING
        for length in _COUNTED:
            is_counted |= run.length == length
        for column in range(2):
            peak = max(run.peaks[column], raw[event, column])
            raw[event, column], run.peaks[column] = (peak, 0.0) if is_counted else (math.nan, peak)
        if scores[event] > OUTLIER:
            run.outliers += 1
            if not 0 < times[event] - run.began < unfaded_ms:
                scores[event] = _faded(scores[event], run.outliers)


@kernel
def _faded(score: float, outliers: float) -> float:
    """The score of a run's n-th outlier. Faded ones keep their order."""
    excess = score - OUTLIER
    left = (excess + _FADE_STEP) / outliers - _FADE_STEP
    return OUTLIER + (left if left > 0 else (FADED - OUTLIER) / (1 + excess))
