"""Where the keys of a batch's events stand: at their normal, or away from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lkplo_stream.numerics.arrays import Ints, Mask
from lkplo_stream.numerics.records import Records

_SLOT_BITS = 32


class Standings(NamedTuple):
    """What the judge says of each event's key. Every array has one entry for each event.

    All but `tracks` are copied from `Summary` in judge/output.py, which describes them.
    """

    tracks: Ints  # says which baselines judged the event; see `track_of`
    away: Ints
    is_off: Mask
    is_news: Mask
    is_adopted: Mask
    is_shared: Mask

    @classmethod
    def at_home(cls, events: int) -> Standings:
        """The standings of events whose keys are all at their normal."""
        tracks, away = np.zeros((2, events), np.intp)
        return cls(tracks, away, *np.zeros((4, events), bool))

    def fill(self, indices: Ints | slice, kind: int, summaries: Records) -> None:
        self.tracks[indices] = track_of(kind, 0) + summaries["slot"]
        for name, column in zip(self._fields[1:], self[1:], strict=True):
            column[indices] = summaries[name]


def track_of(kind: int, slot: int) -> int:
    """Pack the index of a kind of event and a key's slot in that kind into one number.

    That number is a track: it names one set of baselines. A key that sends several kinds of event
    has several tracks, and one incident for all of them.
    """
    return (kind << _SLOT_BITS) + slot


def kind_and_slot(track: int) -> tuple[int, int]:
    return divmod(track, 1 << _SLOT_BITS)
