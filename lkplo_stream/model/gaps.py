"""Missing values in training rows."""

from __future__ import annotations

import numpy as np

from lkplo_stream.arrays import Floats, squared_norms
from lkplo_stream.model import scaling


def fill_gaps(rows: Floats, rng: np.random.Generator) -> Floats:
    """Fill each missing value from the most similar row that has it."""
    missing = np.isnan(rows)
    if not missing.any():
        return rows
    rough = np.where(missing, np.nanmedian(np.where(missing.all(axis=0), 0, rows), axis=0), rows)
    scaled = scaling.resistant(rough).transform(rough)
    filled = rough.copy()
    for column in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        takers = np.flatnonzero(missing[:, column])
        donors = rng.permutation(np.flatnonzero(~missing[:, column]))[:256]
        others = np.delete(scaled, column, axis=1)
        distances = squared_norms(others[donors]) - 2 * others[takers] @ others[donors].T
        filled[takers, column] = rows[donors[distances.argmin(axis=1)], column]
    return filled
