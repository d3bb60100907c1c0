"""The rows that reservoirs hold: an event's time, then three columns for each field.

A row carries its own past, so any sample of rows is enough to fit on and to score.
"""

from __future__ import annotations

import numpy as np

from lkplo_stream.arrays import Floats

TIME = 0
VALUES = slice(1, None, 3)
PREVIOUS = slice(2, None, 3)  # the value in the key's event before
RECENT = slice(3, None, 3)  # a trimmed mean over the key's last few events, without this one


def width(fields: int) -> int:
    return 1 + 3 * fields


def column(field: int, kind: slice) -> int:
    return int(kind.start + field * kind.step)


def fill(rows: Floats, times: Floats, values: Floats, previous: Floats, recent: Floats) -> Floats:
    rows[:, TIME], rows[:, VALUES] = times, values
    rows[:, PREVIOUS], rows[:, RECENT] = previous, recent
    return rows


def widened(rows: Floats, columns: int) -> Floats:
    """With missing values in the columns that were added since."""
    if rows.shape[-1] == columns:
        return rows
    padding = np.full((*rows.shape[:-1], columns - rows.shape[-1]), np.nan)
    return np.concatenate([rows, padding], axis=-1)
