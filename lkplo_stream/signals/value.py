"""From what a sensor sends to the value that is judged: running totals, angles and fillers."""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.fields import counters
from lkplo_stream.numerics.compiled import kernel
from lkplo_stream.numerics.records import Record

CATEGORY, LEVEL, RATE, DEGREES, RADIANS = range(5)
"""How a field's values are read. A category has no baseline."""

TRIAL_STEPS = 512
"""So many steps show whether a field only rises. With many keys, a warm-up has too few."""

_FIRST_STEPS = 5  # of a counter, which decide whether its rate is by time or by event
_SHORTEST_TIMED_STEP_MS = 250  # closer stamps are often a replay's or a producer's batching

_FILLERS = np.array(
    [10.0**digits - last for digits in range(3, 11) for last in (1, 0.1, 0.01)]
    + [2.0**15 - 1, 2.0**15, 2.0**16 - 1, 2.0**31 - 1, 2.0**31, 2.0**32 - 1]
)
_FLOAT_LIMIT = 3.4e38  # the largest float32, of which a filler is the first few digits
_FLAGGED_FILLERS = 3  # lately; after those, a filler is how this sensor says "no reading"
_MANY_FILLERS = 200
_FILLER_MEMORY = 4_096  # events

_is_restart = kernel(counters.is_restart)


class Total(Record):
    """One key's running total."""

    has_total: bool
    total: float
    total_time: float
    gap: float  # in milliseconds, between the last two totals that had different times


class Habits(Record):
    """What one field sends, over all keys."""

    steps: float  # from one of a key's values to its next; of a level, only the first few
    rises: float
    falls: float  # a counter's restart is none
    timed_steps: float  # among the first few; if most are, its rate is by time and not by event
    fillers: float  # how many it has sent lately
    filler: float  # the last one


@kernel
def rate(key: Total, field: Habits, total: float, time: float) -> float:
    """A running total's rise in a second, or in an event. NaN if that cannot be told."""
    if field.steps < _FIRST_STEPS or not key.has_total or _is_restart(key.total, total):
        return math.nan
    rise, milliseconds = total - key.total, time - key.total_time
    if 2 * field.timed_steps < _FIRST_STEPS:
        return rise
    if milliseconds > 0:
        return 1000 * rise / milliseconds
    is_repeat = milliseconds == 0 and rise == 0
    return math.nan if is_repeat or not key.gap else 1000 * rise / key.gap


@kernel
def learn_total(key: Total, field: Habits, total: float, time: float) -> None:
    if key.has_total:
        gap = time - key.total_time
        key.gap = gap if gap > 0 else key.gap
        field.timed_steps += field.steps < _FIRST_STEPS and gap >= _SHORTEST_TIMED_STEP_MS
        field.steps += 1
        field.falls += total < key.total and not _is_restart(key.total, total)
    key.has_total, key.total, key.total_time = True, total, time


@kernel
def count_step(field: Habits, previous: float, value: float) -> None:
    """Count a level's rises and falls, in case it is a running total after all."""
    if field.steps < TRIAL_STEPS and not math.isnan(previous):
        field.steps += 1
        field.rises += value > previous
        field.falls += value < previous


@kernel
def full_turn(form: int) -> float:
    return 360.0 if form == DEGREES else 2 * math.pi


@kernel
def unwrapped(angle: float, near: float, form: int) -> float:
    """The same direction, within half a turn of `near`."""
    return float(angle - full_turn(form) * np.floor((angle - near) / full_turn(form) + 0.5))


@kernel
def looks_like_filler(value: float) -> bool:
    """Whether it is all nines, or the limit of a number type, with either sign."""
    size = abs(value)
    if size < _FILLERS[0]:
        return False
    for filler in _FILLERS:
        if size == filler:
            return True
    return _FLOAT_LIMIT <= size <= 1.001 * _FLOAT_LIMIT


@kernel
def often_sends_fillers(field: Habits) -> bool:
    return field.fillers >= _FLAGGED_FILLERS - 0.5


@kernel
def count_filler(field: Habits, value: float, is_filler: bool) -> None:
    field.fillers += is_filler - field.fillers / _FILLER_MEMORY
    field.filler = value if is_filler else field.filler
