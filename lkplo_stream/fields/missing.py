"""Decides when a field is gone from the events, as it is after a rename upstream.

There is one test, `Patience.is_over`: a field is gone once enough events in a row have lacked it.
How many are enough depends on what follows:

| Patience | What follows | Who counts the events |
| --- | --- | --- |
| `BEFORE_HOLD` | The whole partition waits for the operator | `MissingFields`, event by event |
| `BEFORE_KEY_HOLD` | One key's own model waits for the operator | `Presence`, block by block |
| `BEFORE_DROP` | The next refit leaves the field out | `Presence`, block by block |

They run out in that order, so that a model that must not adapt by itself is held before it could
lose the field, and the operator is asked once for the partition and not once for each key.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lkplo_stream.numerics.arrays import Floats, Ints, Mask

_TIMES_LONGEST = 10  # a field that comes and goes may be absent this many times as long as before
_VALUES_TO_LEARN = 256  # a field that is new, or back, is fitted on once it has had this many


@dataclass(frozen=True)
class Patience:
    """How many events in a row may lack a field before it is gone."""

    shortest: int  # for a field that has always been there
    longest: int  # for a field that comes and goes

    def is_over(self, absent: Ints | int, longest_absence: Ints | int = 0) -> Mask:
        """Whether each field is gone, given how long it is absent now and has been before."""
        limit = np.minimum(
            np.maximum(_TIMES_LONGEST * longest_absence, self.shortest), self.longest
        )
        return np.asarray(absent >= limit)


BEFORE_HOLD = Patience(96, 1_000)
"""It starts with fewer events than a review needs to find the field's new name."""

BEFORE_KEY_HOLD = Patience(256, 256)
"""Even a field that only 5% of events have is hardly ever absent for so long."""

BEFORE_DROP = Patience(1_024, 1_024)
"""It is long enough that a burst of odd events costs no field and no model."""


@dataclass
class Presence:
    """Which fields one learner's events have had lately. Each array has an entry for each field."""

    values: Ints  # how many values the field has had since it was last dropped
    absent: Ints  # how many events have come since the last block in which it had a value

    @classmethod
    def of(cls, warmup_values: Floats) -> Presence:
        """Every field that had a value in the warm-up (events, fields) can be fitted on."""
        values = np.where(np.isnan(warmup_values).all(axis=0), 0, _VALUES_TO_LEARN)
        return cls(values, np.zeros_like(values))

    def fields(self) -> tuple[int, ...]:
        """The fields that the next refit is to use."""
        return tuple((self.values >= _VALUES_TO_LEARN).nonzero()[0].tolist())

    def update(self, counts: list[int], events: int) -> None:
        """Take in a block of so many `events`. `counts` has each field's number of values in it."""
        if all(counts):
            self.values, self.absent = self.values + counts, np.zeros_like(self.absent)
            return
        self.absent = np.where(counts, 0, self.absent + events)
        self.values = np.where(BEFORE_DROP.is_over(self.absent), 0, self.values + counts)

    def gone_from_key(self, include_dropped: bool) -> Mask:
        """For each field, whether a key's own model is to be held for it."""
        is_gone = BEFORE_KEY_HOLD.is_over(self.absent)
        return is_gone if include_dropped else is_gone & (self.values > 0)

    def drop(self, fields: tuple[int, ...]) -> None:
        """Leave these fields out of refits until they have had enough values again."""
        self.values[list(fields)] = 0

    def widen(self, fields: int) -> None:
        more = (0, fields - len(self.values))
        self.values, self.absent = np.pad(self.values, more), np.pad(self.absent, more)


@dataclass
class MissingFields:
    """Which fields are gone from a whole partition. Each array has an entry for each field."""

    absent: Ints  # how many events have come since the field's last value
    longest: Ints  # its longest absence that has ended
    known_gone: Mask  # what `gone` was at the last call of `update_hold`
    held: tuple[int, ...] = ()  # the gone fields that a model uses, until the operator accepts
    rejected: bool = False  # the operator has answered that they must come back

    @classmethod
    def none(cls) -> MissingFields:
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool))

    @property
    def gone(self) -> Mask:
        return BEFORE_HOLD.is_over(self.absent, self.longest)

    def count(self, values: Floats) -> int:
        """Take in values (events, fields), up to the first event at which a field goes or returns.

        Returns how many events were taken in.
        """
        if more := values.shape[1] - len(self.absent):
            self.absent, self.longest = np.pad([self.absent, self.longest], ((0, 0), (0, more)))
            self.known_gone = np.pad(self.known_gone, (0, more))
        present = ~np.isnan(values)
        if present.all() and not self.absent.any():
            return len(values)
        # Each of these has a row for each event, and holds the state just after that event.
        counts = np.arange(1, len(values) + 1)[:, None]
        absent = counts - np.maximum.accumulate(np.where(present, counts, -self.absent))
        ended = np.where(present, np.vstack([self.absent, absent[:-1]]), 0)
        longest = np.maximum(np.maximum.accumulate(ended), self.longest)
        gone = BEFORE_HOLD.is_over(absent, longest)
        changes = np.flatnonzero((gone != self.known_gone).any(axis=1))
        last = int(changes[0]) if len(changes) else len(values) - 1
        self.absent, self.longest = absent[last].copy(), longest[last].copy()
        return last + 1

    def update_hold(self, fields_in_use: Callable[[], set[int]]) -> bool:
        """Release the fields that are back, and hold those in use that have just gone.

        Returns whether any field is newly held.
        """
        gone = self.gone
        just_gone = set(np.flatnonzero(gone & ~self.known_gone).tolist())
        newly_held = just_gone & fields_in_use() if just_gone else set()
        self.held = tuple(sorted(newly_held | {field for field in self.held if gone[field]}))
        self.known_gone, self.rejected = gone, self.rejected and not newly_held
        return bool(newly_held)
