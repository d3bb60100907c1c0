"""A key's sense of time: its usual gaps, and which of its events are late."""

from __future__ import annotations

import math

from lkplo_stream.numerics.compiled import kernel
from lkplo_stream.numerics.records import Record

_LONG_GAP_DECAY = 0.995  # for each event
_MOST_STRAYS = 3  # in a row, after which it is the clock that was wrong, and not those events
_POLLING_JITTER = 0.2
_DAY_MS = 86_400_000


class Clock(Record):
    events: float  # that had a time
    time: float
    gap: float  # the last one between two events, in milliseconds
    long_gap: float  # about the longest of the last few hundred
    strays: float  # how many events in a row it did not believe


@kernel
def staleness(clock: Clock, time: float) -> float:
    """How far an event is from the last one: 1 within the usual gaps, and more beyond them.

    It is negative for a late event.
    """
    if math.isnan(time) or clock.long_gap == 0:
        return 1.0
    gaps = (time - clock.time) / clock.long_gap
    if gaps < -0.5 and clock.strays < _MOST_STRAYS:
        return gaps - 1
    return max(abs(gaps) / 2, 1.0)


@kernel
def elapsed(clock: Clock, time: float) -> float:
    """The milliseconds since the last event. An outage or a wrong clock counts as two long gaps."""
    return min(time - clock.time, 2 * clock.long_gap) if time > clock.time else 0.0


@kernel
def even_gap(clock: Clock, time: float) -> float:
    """The gap before this event if it is about as long as the one before, and else 0."""
    gap = time - clock.time
    return gap if abs(gap - clock.gap) <= _POLLING_JITTER * gap else 0.0


@kernel
def tick(clock: Clock, time: float) -> bool:
    """Move a key's clock on to this event, unless it is late. Returns whether it was on time."""
    if math.isnan(time):
        return True
    if staleness(clock, time) < 0:
        clock.strays += 1
        return False
    if clock.events and time > clock.time:
        clock.gap = time - clock.time
        longer = elapsed(clock, time) if clock.long_gap else min(clock.gap, _DAY_MS)
        clock.long_gap = max(_LONG_GAP_DECAY * clock.long_gap, longer)
    clock.events, clock.time, clock.strays = clock.events + 1, time, 0
    return True


@kernel
def tick_shared(clock: Clock, time: float) -> bool:
    """As `tick`, for a clock of many keys, any one of which may run far ahead."""
    if clock.events and time - clock.time > _DAY_MS and clock.strays < _MOST_STRAYS:
        clock.strays += 1
        return False
    return tick(clock, time)
