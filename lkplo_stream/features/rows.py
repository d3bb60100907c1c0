"""The rows that reservoirs hold: an event's time and excess, then five columns for each field.

A row carries its own past, so any sample of rows is enough to fit on and to score.
"""

from __future__ import annotations

import numpy as np

from lkplo_stream.numerics.arrays import Floats, Mask

PER_FIELD = 5

TIME = 0
EXCESS = 1  # from 1 up, a value is far out for its key or, in a kind of event, a plain fault
MUTED = -1  # in place of the excess
VALUES = slice(2, None, PER_FIELD)
PREVIOUS = slice(3, None, PER_FIELD)  # the value in the key's event before
RECENT = slice(4, None, PER_FIELD)  # a trimmed mean of the key's last few, without this one
UNEXPLAINED = slice(5, None, PER_FIELD)  # the value less its rhythms; NaN if it has none
FOR_KEY = slice(6, None, PER_FIELD)  # its distance from its key's level; NaN if keys are alike
KINDS = (VALUES, PREVIOUS, RECENT, UNEXPLAINED, FOR_KEY)


def width(fields: int) -> int:
    return 2 + PER_FIELD * fields


def column(field: int, kind: slice) -> int:
    return int(kind.start + field * kind.step)


def without_past(values: Floats) -> Floats:
    """Rows for events that have neither times nor a key's earlier values."""
    rows = np.full((len(values), width(values.shape[1])), np.nan)
    rows[:, VALUES] = values
    return rows


def has_values(rows: Floats) -> Mask:
    """A counter's first reading, or a filler, can leave a row with none."""
    known = ~np.isnan(rows[:, VALUES.start])
    return known if known.all() else np.asarray(~np.isnan(rows[:, VALUES]).all(axis=1))


def unmuted(rows: Floats) -> Mask:
    return np.asarray(rows[:, EXCESS] != MUTED)


def is_clear_fault(rows: Floats) -> Mask:
    """Such a row is flagged whatever a model says, and takes up none of the alert rate."""
    return np.asarray(rows[:, EXCESS] >= 1)


def widened(rows: Floats, columns: int) -> Floats:
    """With missing values in the columns that were added since."""
    if rows.shape[-1] == columns:
        return rows
    padding = np.full((*rows.shape[:-1], columns - rows.shape[-1]), np.nan)
    return np.concatenate([rows, padding], axis=-1)
