"""One column that a model sees, and the plainest such column."""

from __future__ import annotations

from typing import ClassVar

import msgspec
import numpy as np

from lkplo_stream.features.rows import VALUES
from lkplo_stream.numerics.arrays import Floats


class Feature(msgspec.Struct, frozen=True):
    """A field's value as it is. Subclasses derive others from it."""

    view: ClassVar[str] = "value"

    field: int
    least_unit: float  # the model is to scale it by no less than this

    def of(self, rows: Floats) -> Floats:
        """(n,), with NaN where it cannot be told."""
        return rows[:, VALUES][:, self.field]

    def of_fitted(self, rows: Floats) -> Floats:
        """For rows that it was fitted on, as if it had not been."""
        return self.of(rows)

    def expected(self, row: Floats, normal: float) -> float:
        """The field's value that would have made this feature `normal`, for one row."""
        return normal


def spread(values: Floats) -> float:
    """A standard deviation that outliers do not move. It is wider than a MAD, to see past ties."""
    known = values[~np.isnan(values)]
    return float(np.quantile(np.abs(known - np.median(known)), 0.8)) / 1.28 if len(known) else 0.0
