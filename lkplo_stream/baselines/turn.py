"""One event's turn in the baselines' pass, and the notes that its steps hand on."""

from __future__ import annotations

from typing import NamedTuple

from lkplo_stream.baselines.levels import VIEWS
from lkplo_stream.baselines.rhythms import Phases
from lkplo_stream.numerics.compiled import record

PREVIEW, MUTED, FROZEN, LEARN = range(4)
"""What an event may change: nothing; its key's clock; also its last few values; or everything."""

CATEGORY = -1
"""In place of one of the forms in `readings`, for a field that has no baseline."""


class Turn(NamedTuple):
    event: int
    slot: int
    profile: int
    mode: int
    time: float
    phases: Phases
    stale: float  # as in `clocks.staleness`
    follows: bool  # its key's levels follow it
    learns: bool  # and so does what holds for all keys
    has_others: bool  # keys


NOTES = record(
    # From reading a value:
    value=1,
    previous=1,
    recent=1,
    is_filler=1,
    is_number=1,
    is_judged=1,  # against its key's past, and not only its field's range
    plain=1,
    # From comparing it:
    rhythms=1,  # the code of those in use
    rhythm=1,  # what they add
    uncertainty=1,  # of that
    rest=1,  # the value less them
    is_known=1,  # its key has levels for that
    deviation=1,  # of the rest from its key's slow level; NaN if that is not known
    spread=1,  # its key's
    room=1,  # how many times wider than usual its moves may be
    least=1,  # scale of a view
    views=VIEWS,
    units=VIEWS,
)
"""On one field of the event in hand."""
