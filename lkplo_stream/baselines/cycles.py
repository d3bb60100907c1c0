"""Hourly, daily and weekly profiles, and whether each foretells a field.

A period is cut into slots. All the events that fall into one pass through a slot, a visit, are
added up and then move that slot once. So a profile learns at the same pace at any event rate.

Every profile learns all the time. It is in use while it foretells the field clearly better than its
rival does, which is a plain level or, for the weekly one, the daily profile.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from lkplo_stream.numerics.compiled import Record, clip, kernel, record

# As numpy's integers, since numba would compile a kernel anew for each of Python's.
HOURLY, DAILY, WEEKLY = cast(list[int], list(np.arange(3)))
_HOUR_MS = 3_600_000.0
PERIODS_MS = _HOUR_MS * np.array([1, 24, 168])
_SLOTS = np.array([60, 96, 336])

CYCLE = record(
    profile=336,  # each slot's mean, less `level`
    variance=336,  # of each slot's errors
    slot_visits=336,
    slot=1,  # of the visit in progress, counted from 1970
    sums=6,  # over that visit
    visits=1,
    level=1,
    flat=1,  # the mean over about half a period, which is the plain rival
    covered=1,  # periods that it has foretold
    error=1,  # mean squares, lately
    rival_error=1,
    log_variance=1,  # of a typical slot
    off_for=1,  # periods for which every visit has been far off
    misses=3,  # squared errors over half a day: as it is, an hour earlier, and an hour later
    active=1,
)
_COUNT, _VALUE, _CLIPPED, _CLIPPED_SQUARE, _SQUARE, _RIVAL_SQUARE = range(6)

_PROFILE_RATE, _VARIANCE_RATE = 0.2, 0.25  # for each visit: about the last five periods count
_CLIP_SIGMAS = 3  # of a slot, so that one fault hardly moves it and a new habit does within days
_VARIANCE_CLIP = 4  # times the slot's own, so that two faults at one hour do not hide a third
_EDGE = 0.25  # of the step to the next slot
_ERROR_CAP = 25  # times the rival's mean square, so that a spike decides nothing
_LARGEST_PART = 1 / 7  # of a period that one visit stands for, however long the gap before it
_ON, _OFF = 0.6, 0.9  # its error as a share of the rival's
_TRIAL = np.array([3, 0.95, 0.95])  # periods to foretell before it is used
_ERROR_MEMORY = np.array([12, 3, 3])  # periods
_LASTING_SHIFT = 0.5  # periods
_MISS_MEMORY_MS = 12 * _HOUR_MS
_CLOCK_CHANGE = 0.25  # the error an hour earlier or later, as a share of that at the right hour


class Phase(NamedTuple):
    """Where a time falls in one kind of cycle."""

    kind: int
    visit: float  # its slot, counted from 1970; NaN if the time is unknown
    nearest: int  # slot
    second: int
    distance: float  # from the nearest


@kernel
def phase_at(kind: int, time: float) -> Phase:
    if math.isnan(time):
        return Phase(kind, math.nan, 0, 0, 0.0)
    count, periods = _SLOTS[kind], time / PERIODS_MS[kind]
    position = (periods - math.floor(periods)) * count
    nearest, visit = int(position + 0.5), np.floor(periods * count + 0.5)
    second = nearest + (1 if position > nearest else count - 1)
    return Phase(kind, visit, nearest % count, second % count, abs(position - nearest))


@kernel
def predict(cycle: Record, phase: Phase) -> tuple[float, float]:
    """The profile and its variance, between the two nearest slots; else NaN."""
    own, other = phase.nearest, phase.second
    if not cycle.slot_visits[own]:
        own = other
    if not cycle.slot_visits[own]:
        return math.nan, math.nan
    share = phase.distance if cycle.slot_visits[other] else 0.0
    return (
        cycle.profile[own] + share * (cycle.profile[other] - cycle.profile[own]),
        cycle.variance[own] + share * (cycle.variance[other] - cycle.variance[own]),
    )


@kernel
def uncertainty(cycle: Record, phase: Phase, variance: float) -> float:
    """How many times wider the errors are at this hour than at a typical one; at least 1.

    Where the profile is steep they may be wide too, since a job can start a little early or late.
    """
    slot, last = phase.nearest, _SLOTS[phase.kind] - 1
    for other in (slot + 1 if slot < last else 0, slot - 1 if slot else last):
        if cycle.slot_visits[other] and cycle.slot_visits[slot]:
            variance = max(variance, (_EDGE * (cycle.profile[other] - cycle.profile[slot])) ** 2)
    ratio = variance / math.exp(cycle.log_variance)
    return math.sqrt(ratio) if 1 < ratio < math.inf else 1.0


@kernel
def learn(cycle: Record, phase: Phase, value: float, rival: float) -> None:
    """`rival` is what a simpler profile expected, or NaN."""
    sums, kind, slot = cycle.sums, phase.kind, phase.visit
    if sums[_COUNT] and not cycle.slot - 1 <= slot <= cycle.slot:
        _end_visit(cycle, kind, min(abs(slot - cycle.slot) / _SLOTS[kind], _LARGEST_PART))
    if not sums[_COUNT]:
        cycle.slot = slot
    sums[_COUNT] += 1
    sums[_VALUE] += value
    profile, variance = predict(cycle, phase)
    if math.isnan(profile):
        return
    error, cap = value - cycle.level - profile, _error_cap(cycle)
    sums[_SQUARE] += min(error**2, cap)
    rival = cycle.flat if math.isnan(rival) else rival
    foretold = (cycle.level + profile - rival) ** 2  # a short job is no spike, if it was due
    sums[_RIVAL_SQUARE] += min((value - rival) ** 2, max(cap, foretold))
    if 0 < _CLIP_SIGMAS**2 * variance < error**2:
        error = clip(error, _CLIP_SIGMAS * math.sqrt(max(variance, math.exp(cycle.log_variance))))
    sums[_CLIPPED] += error
    sums[_CLIPPED_SQUARE] += error**2


@kernel
def reset(cycle: Record) -> None:
    for index in range(len(cycle.slot_visits)):
        cycle.slot_visits[index] = cycle.variance[index] = 0
    for index in range(len(cycle.sums)):
        cycle.sums[index] = 0
    cycle.visits = cycle.covered = cycle.level = cycle.off_for = cycle.active = 0


@kernel
def shift(cycle: Record, by: float) -> None:
    """For values that lie so much higher from now on."""
    cycle.level, cycle.flat = cycle.level + by, cycle.flat + by
    cycle.sums[_VALUE] += by * cycle.sums[_COUNT]


@kernel
def _error_cap(cycle: Record) -> float:
    is_known = cycle.covered > 0.25 and cycle.rival_error > 0
    return _ERROR_CAP * cycle.rival_error if is_known else math.inf


@kernel
def _end_visit(cycle: Record, kind: int, part: float) -> None:
    """`part` is the share of a period that the visit stands for."""
    sums, slot = cycle.sums, int(cycle.slot % _SLOTS[kind])
    count = sums[_COUNT]
    mean, error, square = (
        sums[_VALUE] / count,
        sums[_CLIPPED] / count,
        sums[_CLIPPED_SQUARE] / count,
    )
    own_square, rival_square = sums[_SQUARE] / count, sums[_RIVAL_SQUARE] / count
    for index in range(len(sums)):
        sums[index] = 0
    cycle.visits += 1
    cycle.slot_visits[slot] += 1
    reach = math.sqrt(_error_cap(cycle))
    cycle.flat += max(2 * part, 1 / cycle.visits) * clip(mean - cycle.flat, reach)
    visits = cycle.slot_visits[slot]
    if visits == 1:
        cycle.profile[slot] = mean - cycle.level
        return

    cycle.covered += part
    if kind != HOURLY:
        _follow_clock_change(cycle, kind, slot, mean - cycle.level, part)
    miss = mean - cycle.level - cycle.profile[slot]
    is_far_off = abs(miss) > 2 * abs(error) and square < 1.1 * error**2  # all clipped, on one side
    cycle.off_for = cycle.off_for + part if is_far_off else 0
    if cycle.off_for >= _LASTING_SHIFT:
        cycle.level, cycle.flat, cycle.off_for = cycle.level + miss, cycle.flat + miss, 0
    if cycle.covered > 1:
        cycle.level += 2 * part * error
    if visits > 3:
        square = min(
            square, _VARIANCE_CLIP * max(cycle.variance[slot], math.exp(cycle.log_variance))
        )
    cycle.profile[slot] += max(1 / visits, _PROFILE_RATE) * error
    cycle.variance[slot] += max(1 / (visits - 1), _VARIANCE_RATE) * (square - cycle.variance[slot])

    weight = part / min(cycle.covered, _ERROR_MEMORY[kind])
    cycle.error += weight * (own_square - cycle.error)
    cycle.rival_error += weight * (rival_square - cycle.rival_error)
    variance = cycle.variance[slot] + 1e-4 * cycle.rival_error + 1e-300  # a slot may have no noise
    cycle.log_variance += max(weight, part) * (math.log(variance) - cycle.log_variance)
    if cycle.covered >= _TRIAL[kind]:
        cycle.active = cycle.error < (_OFF if cycle.active else _ON) * cycle.rival_error


@kernel
def _follow_clock_change(cycle: Record, kind: int, slot: int, mean: float, part: float) -> None:
    """Turn the profile by an hour, once the field has clearly kept another hour's time."""
    count, misses = _SLOTS[kind], cycle.misses
    hour = int(count * _HOUR_MS / PERIODS_MS[kind])
    kept = 1 - min(part * PERIODS_MS[kind] / _MISS_MEMORY_MS, 0.5)
    for index, shift in enumerate((0, hour, count - hour)):
        misses[index] = kept * misses[index] + (mean - cycle.profile[(slot + shift) % count]) ** 2
    if cycle.active and min(misses[1], misses[2]) < _CLOCK_CHANGE * misses[0]:
        for _ in range(hour if misses[1] < misses[2] else count - hour):
            for values in (cycle.profile, cycle.variance, cycle.slot_visits):
                for index in range(count - 1):
                    values[index], values[index + 1] = values[index + 1], values[index]
        misses[1] = misses[2] = misses[0]
