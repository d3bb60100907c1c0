"""Counts what a block of rows holds, in one pass."""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.features.context import FAR, Counts
from lkplo_stream.features.rows import EXCESS, FOR_KEY, MUTED, PER_FIELD, UNEXPLAINED, VALUES
from lkplo_stream.numerics.arrays import Floats, Ints, Mask
from lkplo_stream.numerics.compiled import entry

_VALUE, _UNEXPLAINED, _FOR_KEY = (one.start for one in (VALUES, UNEXPLAINED, FOR_KEY))


def tally(rows: Floats) -> tuple[Counts, int, Mask]:
    """Count what the rows hold, leaving out the muted ones.

    Returns the counts, the number of rows that are not muted, and which of those have any value.
    """
    counts, unmuted, usable = _tally(rows)
    return Counts(*counts.tolist()), unmuted, usable


@entry
def _tally(rows: Floats) -> tuple[Ints, int, Mask]:
    counts = np.zeros((4, rows.shape[1] // PER_FIELD), np.intp)
    unmuted, usable = 0, np.zeros(len(rows), np.bool_)
    for row in range(len(rows)):
        if rows[row, EXCESS] != MUTED:
            unmuted += 1
            for field in range(counts.shape[1]):
                has_value = not math.isnan(rows[row, _VALUE + PER_FIELD * field])
                distance = abs(rows[row, _FOR_KEY + PER_FIELD * field])
                usable[row] |= has_value
                counts[0, field] += has_value
                counts[1, field] += not math.isnan(rows[row, _UNEXPLAINED + PER_FIELD * field])
                counts[2, field] += not math.isnan(distance)
                counts[3, field] += distance > FAR
    return counts, unmuted, usable
