"""A key's sense of time: its usual gaps, and which of its events are late."""

from __future__ import annotations

import math

from lkplo_stream.numerics.compiled import Record, kernel, record

CLOCK = record(
    events=1,  # that had a time
    time=1,
    gap=1,  # the last one between two events, in milliseconds
    long_gap=1,  # about the longest of the last few hundred
    strays=1,  # events in a row that were late
)

_LONG_GAP_DECAY = 0.995  # for each event
_MOST_STRAYS = 3  # after which it is the clock that was wrong, and not those events
_POLLING_MS = 10_000  # slower than a replay or a busy topic, where even gaps say nothing
_POLLING_JITTER = 0.2


@kernel
def staleness(clock: Record, time: float) -> float:
    """How far an event is from the last one: 1 within the usual gaps, and more beyond them.

    It is negative for a late event.
    """
    if math.isnan(time) or clock.long_gap == 0:
        return 1.0
    gaps: float = (time - clock.time) / clock.long_gap
    if gaps < -0.5 and clock.strays < _MOST_STRAYS:
        return gaps - 1
    return max(abs(gaps) / 2, 1.0)


@kernel
def is_polled(clock: Record, time: float) -> bool:
    """Whether the event comes on a slow, even beat, as a sampled metric does."""
    gap = time - clock.time
    return bool(gap >= _POLLING_MS and abs(gap - clock.gap) <= _POLLING_JITTER * gap)


@kernel
def tick(clock: Record, time: float, stale: float) -> None:
    if math.isnan(time):
        return
    if stale < 0:
        clock.strays += 1
        return
    if clock.events and time > clock.time:
        clock.gap = time - clock.time
        # One outage at most doubles it.
        longer = min(clock.gap, 2 * clock.long_gap) if clock.long_gap else clock.gap
        clock.long_gap = max(_LONG_GAP_DECAY * clock.long_gap, longer)
    clock.events, clock.time, clock.strays = clock.events + 1, time, 0
