"""Follows each key's runs of odd events in a series.

The calibration counts a run as a few events and not as many. Otherwise one long fault would fill
the tail and hide the next. In return a run is flagged at its start, and then fades.
"""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.learning.change import FADED, OUTLIER
from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.compiled import Record, kernel, record

RUN = record(length=1, outliers=1, peaks=2, calm=1, began=1)

_ODD = 2.0  # a score above this begins or prolongs a run
_CALM = 10  # events of its key that end it
_COUNTED = np.array([1, 4, 16, 64, 256])  # its events that bring its peak to the sample
_LASTING = 256  # events, after which it is part of the stream and counts in full
_FADE_STEP = 0.5  # of score above `OUTLIER`, for each event that it stays flagged


@kernel
def follow_run(
    run: Record,
    score: float,
    raw: Floats,
    time: float,
    is_new_key: bool,
    is_held: bool,
    unfaded_ms: float,
) -> float:
    """The event's faded score. Leaves in `raw` (2,) what it adds to the sample, or NaN."""
    if is_new_key or run.calm > _CALM:
        run.length = run.outliers = run.calm = run.peaks[0] = run.peaks[1] = 0
    if is_held:
        raw[0] = math.nan
        return score
    if score <= _ODD:
        run.calm += run.length > 0
        return score
    if not run.length:
        run.began = time
    run.length, run.calm = run.length + 1, 0
    is_counted = run.length > _LASTING
    for length in _COUNTED:
        is_counted |= run.length == length
    for column in range(2):
        peak = max(run.peaks[column], raw[column])
        raw[column], run.peaks[column] = (peak, 0.0) if is_counted else (math.nan, peak)
    if score <= OUTLIER:
        return score
    run.outliers += 1
    return score if 0 < time - run.began < unfaded_ms else _faded(score, run.outliers)


@kernel
def _faded(score: float, outliers: float) -> float:
    """The score of a run's n-th outlier. Faded ones keep their order."""
    excess = score - OUTLIER
    left = (excess + _FADE_STEP) / outliers - _FADE_STEP
    return OUTLIER + (left if left > 0 else (FADED - OUTLIER) / (1 + excess))
