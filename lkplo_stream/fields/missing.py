"""Notices when events stop having a field, as they do when it is renamed upstream."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lkplo_stream.numerics.arrays import Floats, Ints, Mask

SHORTEST_ABSENCE = 96
"""Events, for a field that was always there: fewer than a review needs to find its successor."""

_LONGEST_ABSENCE = 1_000  # fewer than the 1,024 after which a learner would drop the field
_TIMES_USUAL = 10  # its longest absence so far, for a field that comes and goes


@dataclass
class MissingFields:
    """Each array has an entry for each field of the schema."""

    absent: Ints  # events since its last value
    longest: Ints  # the longest absence that a value has ended
    known_gone: Mask  # `gone`, as `update_hold` last saw it
    held: tuple[int, ...] = ()  # the gone fields that a model uses, until the operator accepts
    rejected: bool = False  # the operator has answered that they must come back

    @classmethod
    def none(cls) -> MissingFields:
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool))

    @property
    def gone(self) -> Mask:
        return _is_gone(self.absent, self.longest)

    def count(self, values: Floats) -> int:
        """Take events' values (n, f) up to the first at which a field goes or comes back.

        Returns how many that is.
        """
        if more := values.shape[1] - len(self.absent):
            self.absent, self.longest = np.pad([self.absent, self.longest], ((0, 0), (0, more)))
            self.known_gone = np.pad(self.known_gone, (0, more))
        present = ~np.isnan(values)
        if present.all() and not self.absent.any():
            return len(values)
        counts = np.arange(1, len(values) + 1)[:, None]
        absent = counts - np.maximum.accumulate(np.where(present, counts, -self.absent))
        ended = np.where(present, np.vstack([self.absent, absent[:-1]]), 0)
        longest = np.maximum(np.maximum.accumulate(ended), self.longest)
        changes = np.flatnonzero((_is_gone(absent, longest) != self.known_gone).any(axis=1))
        last = int(changes[0]) if len(changes) else len(values) - 1
        self.absent, self.longest = absent[last].copy(), longest[last].copy()
        return last + 1

    def update_hold(self, fields_in_use: Callable[[], set[int]]) -> bool:
        """Release the fields that are back, and hold those that have just gone. True if any has."""
        gone = self.gone
        just_gone = set(np.flatnonzero(gone & ~self.known_gone).tolist())
        newly_held = just_gone & fields_in_use() if just_gone else set()
        self.held = tuple(sorted(newly_held | {field for field in self.held if gone[field]}))
        self.known_gone, self.rejected = gone, self.rejected and not newly_held
        return bool(newly_held)


def _is_gone(absent: Ints, longest: Ints) -> Mask:
    return np.asarray(absent >= np.clip(_TIMES_USUAL * longest, SHORTEST_ABSENCE, _LONGEST_ABSENCE))
