"""Which fields events have had lately, and often enough to be learned."""

from __future__ import annotations

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.features.rows import VALUES

_ENOUGH = 256  # values of a field that is new, or back
_GONE = 1_024  # events without it


class Presence:
    def __init__(self, warmup: Floats) -> None:
        self._values = np.where(np.isnan(warmup[:, VALUES]).all(axis=0), 0, _ENOUGH)
        self._absent = np.zeros(len(self._values), dtype=int)

    def fields(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self._values >= _ENOUGH).tolist())

    def update(self, rows: Floats) -> None:
        counts = (~np.isnan(rows[:, VALUES])).sum(axis=0)
        self._absent = np.where(counts, 0, self._absent + len(rows))
        self._values = np.where(self._absent < _GONE, self._values + counts, 0)

    def widen(self, fields: int) -> None:
        more = (0, fields - len(self._values))
        self._values, self._absent = np.pad(self._values, more), np.pad(self._absent, more)
