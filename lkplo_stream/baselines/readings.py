"""What sensors really send: running totals, angles, filler values, and readings that freeze."""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.numerics.compiled import Record, kernel, record

LEVEL, RATE, DEGREES, RADIANS = range(4)
"""How a field's values are read."""

KEY_READING = record(
    has_total=1,
    total=1,  # a counter's last value
    total_time=1,
    gap=1,  # in milliseconds, between the last two totals that had different times
)
FIELD_READING = record(
    steps=1,  # of a counter; of another field, its first few
    rises=1,
    falls=1,  # of a counter, those that were no restart
    timed_steps=1,  # among the first few; if most, its rate is by time and not by event
    fillers=1,  # lately
    filler=1,  # the last one
    resolution=1,  # the smallest step between two of a key's values
    changes=1,  # events that followed a change of value
    repeat_share=1,  # of those, that repeated it
    longest_repeat=1,
    idle_value=1,  # at which it last froze
)

TRIAL_STEPS = 512
"""That show whether a field only rises. With many keys, a warm-up has too few."""

_FIRST_STEPS = 5
_SHORTEST_TIMED_STEP_MS = 250  # closer stamps are often a replay's or a producer's batching

_FILLERS = np.array(
    [10.0**digits - last for digits in range(3, 11) for last in (1, 0.1, 0.01)]
    + [2.0**15 - 1, 2.0**15, 2.0**16 - 1, 2.0**31 - 1, 2.0**31, 2.0**32 - 1]
)
_FLOAT_LIMIT = 3.4e38  # the largest float32, of which a filler is a few digits
_FLAGGED_FILLERS = 3  # lately; after those it is the sensor's way to say "no reading"
_MANY_FILLERS = 200
_FILLER_MEMORY = 4_096  # events

_FROZEN_SURPRISE = 12  # -log10 of the chance of so many repeats
_FEWEST_REPEATS = 8
_COARSE = 0.5  # a field that repeats this share of its new values never counts as frozen
_FINE = 0.01  # and one under this share has no long repeats of its own
_TIMES_LONGEST = 3
_FLAGGED_REPEATS = 24  # once it is noticed; after those, it may just have been switched off
_FEWEST_CHANGES = 128
_REPEAT_MEMORY = 4_096  # changes


@kernel
def rate(key: Record, field: Record, total: float, time: float, is_late: bool) -> float:
    """A running total's rise in a second, or in an event. NaN if that cannot be told."""
    if is_late or field.steps < _FIRST_STEPS or not key.has_total or _is_restart(key.total, total):
        return math.nan
    rise: float = total - key.total
    milliseconds: float = time - key.total_time
    if 2 * field.timed_steps < _FIRST_STEPS:
        return rise
    if milliseconds > 0:
        return 1000 * rise / milliseconds
    is_repeat = milliseconds == 0 and rise == 0
    return math.nan if is_repeat or not key.gap else float(1000 * rise / key.gap)


@kernel
def learn_total(key: Record, field: Record, total: float, time: float) -> None:
    if key.has_total:
        gap = time - key.total_time
        key.gap = gap if gap > 0 else key.gap
        field.timed_steps += field.steps < _FIRST_STEPS and gap >= _SHORTEST_TIMED_STEP_MS
        field.steps += 1
        field.falls += total < key.total and not _is_restart(key.total, total)
    key.has_total, key.total, key.total_time = 1, total, time


@kernel
def count_step(field: Record, last: float, value: float) -> None:
    if field.steps < TRIAL_STEPS and not math.isnan(last):
        field.steps += 1
        field.rises, field.falls = field.rises + (value > last), field.falls + (value < last)


@kernel
def _is_restart(before: float, total: float) -> bool:
    return 0 <= total < before / 2


@kernel
def turn(form: int) -> float:
    return 360.0 if form == DEGREES else 2 * math.pi


@kernel
def unwrapped(angle: float, near: float, form: int) -> float:
    """The same direction, within half a turn of `near`."""
    return angle - turn(form) * math.floor((angle - near) / turn(form) + 0.5)


@kernel
def looks_like_filler(value: float) -> bool:
    """All nines, or the limit of a number type, with either sign."""
    size = abs(value)
    if size < _FILLERS[0]:
        return False
    for filler in _FILLERS:
        if size == filler:
            return True
    return _FLOAT_LIMIT <= size <= 1.001 * _FLOAT_LIMIT


@kernel
def is_usual_filler(field: Record) -> bool:
    return bool(field.fillers >= _FLAGGED_FILLERS - 0.5)


@kernel
def count_filler(field: Record, value: float, is_filler: bool) -> None:
    field.fillers += is_filler - field.fillers / _FILLER_MEMORY
    field.filler = value if is_filler else field.filler


@kernel
def stood_at_filler(field: Record, values: float) -> bool:
    """Whether it has sent next to nothing else: a constant, or a sensor that was off."""
    return bool(values < _FLAGGED_FILLERS and field.fillers > _MANY_FILLERS)


@kernel
def freeze_fault(levels: Record, field: Record, value: float) -> float:
    """For a value that repeats the last: from 1 up it has frozen, until that is no longer news."""
    repeats = levels.repeats + 1
    is_old = _frozenness(field, value, repeats - _FLAGGED_REPEATS) >= 1
    return 0.0 if is_old else _frozenness(field, value, repeats)


@kernel
def _frozenness(field: Record, value: float, repeats: float) -> float:
    """From 1 up, a noisy reading has repeated itself for longer than chance allows.

    Zero, and a value at which it has stood before, are a machine that is idle.
    """
    if repeats < _FEWEST_REPEATS or field.changes < _FEWEST_CHANGES:
        return 0.0
    if field.repeat_share >= _COARSE or value == 0 or value == field.idle_value:
        return 0.0
    by_chance = _FROZEN_SURPRISE / -math.log10(max(field.repeat_share, 1 / field.changes))
    return float(repeats / max(_FEWEST_REPEATS, by_chance, _TIMES_LONGEST * field.longest_repeat))


@kernel
def learn_repeats(levels: Record, field: Record, last: float, value: float) -> None:
    """Before `levels.repeats` counts this event."""
    step, is_repeat = abs(value - last), value == last
    if step > 0 and not 0 < field.resolution < step:
        field.resolution = step
    if not levels.repeats:
        field.changes += 1
        weight = 1 / min(field.changes, _REPEAT_MEMORY)
        field.repeat_share += weight * (is_repeat - field.repeat_share)
    elif is_repeat or last in (0.0, field.idle_value):
        return
    elif _frozenness(field, last, levels.repeats) < 1:
        field.longest_repeat = max(field.longest_repeat, levels.repeats)
    else:
        field.idle_value = last
        field.longest_repeat *= 1.5 if field.repeat_share > _FINE else 1
