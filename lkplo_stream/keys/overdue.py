"""Keeps the partition's clock, and finds the keys that are overdue by it.

Keys are timed by that one clock and not by their own, so a device whose clock is off, or which
uploads an hour's readings at once, is judged by when it is heard.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from lkplo_stream.keys import beats
from lkplo_stream.keys.beats import DAY, NIGHT, WEEK
from lkplo_stream.numerics.arrays import Floats, Ints, Mask
from lkplo_stream.numerics.compiled import Record, Records, entry, kernel, record

PARTITION = 0
"""The slot of all events together. An event in this slot only says how far time has come."""

HEARD, SILENT, OVERDUE, LATE, GIVEN_UP = range(5)
"""A slot's state. A sweep leaves the last three for its caller to settle."""

DONE, SWEPT, BACK = range(3)
"""Why `listen` has stopped."""

NOW = record(
    events=1,
    time=1,
    step=1,  # about the largest lately
    leap=3,  # a run of events far ahead: its earliest time, its first slot, and its keys
    slot=1,  # of the last event
    is_behind=1,  # that event
    behind=1,  # the share of keys lately
    regular=1,  # keys, at the last sweep
    last_slot=1,
    sweep_time=1,  # no key is due before it
    sweep_events=1,  # nor is a sweep worth its cost
    excused_until=1,  # no silence counts from before it
    missed_until=1,
)

_SMALL_STEP, _STEP_DECAY = 1_000.0, 0.999
_WITNESSES, _MOST_WITNESSES = 1 / 8, 256  # of the keys, that bear out a leap
_FAR_BEHIND, _MOST_BEHIND, _BEHIND_MEMORY = 60_000.0, 0.75, 128  # then the clock is wrong
_KEYS_FOR_AN_EVENT = 256  # that a sweep may look at
_LATE = 1 / 4  # of its patience left, so that the keys of one outage are found together
_LONGEST_WEEKEND = 4 * DAY
_GIVING_UP = WEEK


class Listener(NamedTuple):
    now: Records  # (1,)
    beats: Records  # (slot,)
    deadlines: Floats  # (slot,) 0 until it is needed
    states: Ints  # (slot,)


@entry
def listen(
    memory: Listener, times: Floats, slots: Ints, evicts: Mask, start: int, is_resumed: bool
) -> tuple[int, int]:
    """Take events until one needs the caller. Returns its index and why; it is to be resumed."""
    now: Record = memory.now[0]
    for event in range(start, len(times)):
        slot = slots[event]
        if not ((is_resumed and event == start) or math.isnan(times[event])):
            before, now.last_slot = now.time, max(now.last_slot, slot)
            _follow(now, times[event], slot, memory.beats[slot].gap)
            is_far = slot == PARTITION or _has_leapt(now, memory.beats[PARTITION], before)
            is_due = now.time >= now.sweep_time and (is_far or now.events >= now.sweep_events)
            if (is_due or slot == PARTITION) and _sweep(memory, now, slot == PARTITION):
                return event, SWEPT
        if slot == PARTITION:
            continue
        if memory.states[slot] or memory.states[PARTITION]:
            return event, BACK
        beat: Record = memory.beats[slot]
        if evicts[event]:
            beat.reports = beat.gap = beat.regularity = beat.longest = beat.last_silence = 0
            beat.rested_until = beat.has_nights = 0
            for word in range(len(beat.rests)):
                beat.rests[word] = 0
        for own in (slot, PARTITION + 0 * slot):
            if now.events:
                beats.hear(memory.beats[own], now.time, now.missed_until, own == PARTITION)
            memory.deadlines[own] = 0
        now.sweep_time = min(now.sweep_time, beat.heard + beats.patience(beat, False))
    return len(times), DONE


@kernel
def _follow(now: Record, time: float, slot: int, usual_gap: float) -> None:
    """The clock goes with most keys, so that neither a wrong clock nor an upload moves it.

    A leap is believed once many keys in a row make it, or its first key reports again.
    """
    step, is_other, now.events = time - now.time, slot != now.slot, now.events + 1
    if is_other or now.last_slot == 1:
        now.behind += (now.is_behind - now.behind) / _BEHIND_MEMORY
    now.slot, now.is_behind = slot, step < -_FAR_BEHIND
    if now.events == 1 or (now.is_behind and now.behind > _MOST_BEHIND):
        now.time = now.sweep_time = now.excused_until = now.missed_until = time
        now.behind = now.sweep_events = now.leap[2] = 0
        return
    small, leap = 2 * now.step + _SMALL_STEP, now.leap
    if step > small and now.last_slot > 1 and slot != PARTITION:
        if not leap[2]:
            leap[0], leap[1], leap[2] = time, slot, 1
            return
        is_again = slot == leap[1] and time - leap[0] > usual_gap / 2
        leap[0], leap[2] = min(leap[0], time), leap[2] + is_other
        if not is_again and leap[2] <= 1 + min(_WITNESSES * now.last_slot, _MOST_WITNESSES):
            return
        time = time if is_again or time - leap[0] <= small else leap[0]
    now.time, leap[2] = max(now.time, time), 0
    now.step = max(_STEP_DECAY * now.step, min(step, small))


@kernel
def _has_leapt(now: Record, whole: Record, before: float) -> bool:
    """A first night or weekend cannot be foreseen. But one that is over need not be reported."""
    leap = now.time - before
    if NIGHT <= leap <= _LONGEST_WEEKEND and before - whole.first < WEEK:
        now.excused_until = now.time
    return bool(leap > 2 * now.step + _SMALL_STEP)


@kernel
def _sweep(memory: Listener, now: Record, is_idle: bool) -> bool:
    """True if a slot is overdue or given up. The partition itself counts if no key is regular."""
    now.sweep_time, now.sweep_events = math.inf, now.events + now.last_slot / _KEYS_FOR_AN_EVENT
    found, late, now.regular = False, False, 0
    for slot in range(min(int(now.last_slot), len(memory.beats) - 1), -1, -1):
        beat: Record = memory.beats[slot]
        wait, is_silent = beats.patience(beat, slot == PARTITION), memory.states[slot] == SILENT
        end = beat.heard + _GIVING_UP + (wait if wait < math.inf else 0.0)
        if is_silent and now.time >= end:
            memory.states[slot], found = GIVEN_UP, True
        elif is_silent:
            now.sweep_time, now.regular = min(now.sweep_time, end), now.regular + 1
        elif wait < math.inf and now.time < end and (slot or (is_idle and not now.regular)):
            since, now.regular = max(beat.heard, now.excused_until), now.regular + 1
            due = since + wait
            if now.time >= due - _LATE * wait:
                if memory.deadlines[slot] < due:
                    memory.deadlines[slot] = beats.deadline(beat, since, wait)
                due = memory.deadlines[slot]
            if now.time >= due - _LATE * wait:
                memory.states[slot] = OVERDUE if now.time >= due else LATE
                found, late = found or now.time >= due, True
            now.sweep_time = min(now.sweep_time, end if now.time >= due else due)
    for slot in range(len(memory.states) if late and not found else 0):
        memory.states[slot] *= memory.states[slot] != LATE
    return found
