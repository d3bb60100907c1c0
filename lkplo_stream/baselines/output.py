"""The arrays that the baselines' pass fills in."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lkplo_stream.features import rows as layout
from lkplo_stream.features.rows import PER_FIELD, TIME
from lkplo_stream.numerics.arrays import LARGEST, Floats, Ints, Mask
from lkplo_stream.numerics.compiled import Record, clip, kernel

# A field's columns in a row. As numpy's integers, or numba would compile a kernel for each.
VALUE, PREVIOUS, RECENT, UNEXPLAINED, FOR_KEY = np.array([one.start for one in layout.KINDS])


class Output(NamedTuple):
    """As in `Expectations`, but for the last."""

    rows: Floats
    expected: Floats
    readings: Floats
    evidence: Floats
    plain: Floats
    bursts: Floats
    is_series: Mask
    rhythms: Ints  # (n, f): the code of those in use, plus 16 times the own period's whole length

    @classmethod
    def empty(cls, events: int, fields: int) -> Output:
        shape = (events, fields)
        return cls(
            np.empty((events, layout.width(fields))),
            np.empty(shape),
            np.empty((*shape, 4)),
            np.empty(shape),
            np.empty(shape),
            np.zeros((events, 3)),
            np.empty(events, bool),
            np.empty(shape, np.intp),
        )


@kernel
def clear(out: Output, event: int, time: float) -> None:
    """One event at a time, so that it is still in the CPU's cache when it is filled in."""
    for column in range(out.rows.shape[1]):
        out.rows[event, column] = math.nan
    out.rows[event, TIME] = time
    for field in range(out.expected.shape[1]):
        out.expected[event, field] = math.nan
        out.evidence[event, field] = out.plain[event, field] = out.rhythms[event, field] = 0
        for figure in range(4):
            out.readings[event, field, figure] = math.nan


@kernel
def put(out: Output, event: int, field: int, kind: int, value: float) -> None:
    if not math.isnan(value):
        out.rows[event, kind + PER_FIELD * field] = clip(value, LARGEST)


@kernel
def note_reading(
    out: Output,
    event: int,
    field: int,
    bounds: Record,
    value: float,
    usual: tuple[float, float, float],
) -> None:
    """What was never negative is not expected to be."""
    (centre, below, above), readings = usual, out.readings
    floor = min(centre, 0.0) if bounds.edge[0] <= 0 else -math.inf
    readings[event, field, 0], readings[event, field, 1] = value, centre
    readings[event, field, 2] = max(centre - below, floor)
    readings[event, field, 3] = centre + above
