"""Which fields events have had lately, and often enough to be learned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lkplo_stream.features.rows import VALUES
from lkplo_stream.numerics.arrays import Floats, Ints

_ENOUGH = 256  # values of a field that is new, or back
_GONE = 1_024  # events without it


@dataclass
class Presence:
    values: Ints  # that each field has had since it was last gone
    absent: Ints  # events since its last one

    @classmethod
    def of(cls, warmup: Floats) -> Presence:
        values = np.where(np.isnan(warmup[:, VALUES]).all(axis=0), 0, _ENOUGH)
        return cls(values, np.zeros_like(values))

    def fields(self) -> tuple[int, ...]:
        return tuple((self.values >= _ENOUGH).nonzero()[0].tolist())

    def update(self, counts: list[int], events: int) -> None:
        """With how many values each field had among so many events."""
        if all(counts):
            self.values, self.absent = self.values + counts, 0 * self.absent
            return
        self.absent = np.where(counts, 0, self.absent + events)
        self.values = np.where(self.absent < _GONE, self.values + counts, 0)

    def drop(self, fields: tuple[int, ...]) -> None:
        """Count them as gone from now on."""
        self.values[list(fields)] = 0

    def widen(self, fields: int) -> None:
        more = (0, fields - len(self.values))
        self.values, self.absent = np.pad(self.values, more), np.pad(self.absent, more)
