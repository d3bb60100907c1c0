"""The one pass over a run's events: what was expected of each, and then what it teaches.

Each step goes through all the fields before the next begins. One field's arithmetic is a long chain
of divisions, and so the processor can work on several fields' at once.
"""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.baselines import (
    envelope,
    judgement,
    lessons,
    levels,
    output,
    pace,
    readings,
    rhythms,
)
from lkplo_stream.baselines import memory as arrays
from lkplo_stream.baselines.memory import SHARED, Memory
from lkplo_stream.baselines.output import Output
from lkplo_stream.baselines.turn import FROZEN, LEARN, MUTED, NOTES, PREVIEW, Turn
from lkplo_stream.features.rows import EXCESS
from lkplo_stream.keys import clocks
from lkplo_stream.numerics.arrays import LARGEST, Floats, Ints, Mask
from lkplo_stream.numerics.compiled import Record, Records, entry, kernel

_OWN_PROFILE_AFTER = 64  # events of a key; so one that seldom reports takes none of the few
_FAMILIAR_AFTER = 256  # events of a key
_IN_STEP_MEMORY = 4_096  # events
_SERIES_ON, _SERIES_OFF = 0.5, 0.25
_AFTER_MISSED = 4.0  # the staleness of a key some of whose events were never seen


@entry
def run(
    memory: Memory,
    out: Output,
    forms: Ints,
    times: Floats,
    values: Floats,
    slots: Ints,
    evicts: Mask,
    muted: Mask,
    mode: int,
    may_grow: bool,
) -> bool:
    """Returns whether any rhythm was in use."""
    fields, any_rhythm = values.shape[1], False
    all_notes = np.empty(fields, NOTES)
    ordered = np.empty((memory.recent.shape[2] + 1, fields))
    spare = np.empty(ordered.shape)
    decades = math.log10(fields)  # so that wider events have no more false alarms
    for event in range(len(values)):
        output.clear(out, event, times[event])
        if evicts[event]:
            arrays.forget_key(memory, slots[event])
        own_mode = min(mode, MUTED) if muted[event] else mode
        turn = _begin(memory, event, slots[event], times[event], own_mode)
        arrays.sort_recent(memory.recent, turn.slot, ordered, spare)
        for field in range(fields):
            notes: Record = all_notes[field]
            notes.recent = arrays.trimmed_mean(ordered, field)
            judgement.read(memory, out, turn, field, notes, forms[field], values[event, field])
            if notes.is_number:
                judgement.hold_against_range(memory, out, turn, field, notes, may_grow)
        any_rhythm |= _judge(memory, out, turn, all_notes, decades)
        if turn.mode >= FROZEN:
            _learn(memory, turn, all_notes, forms)
        _keep_time(memory, out, turn, all_notes)
    return any_rhythm


@kernel
def _begin(memory: Memory, event: int, slot: int, time: float, mode: int) -> Turn:
    partition: Record = memory.partition[0]
    key: Record = memory.keys[slot]
    stale, has_others = clocks.staleness(memory.clocks[slot], time), partition.known_keys > 1
    if has_others and not (key.events >= _FAMILIAR_AFTER or partition.is_series):
        stale = min(stale, 1.0)  # a customer is the same after a holiday
    if key.missed and stale > 0 and mode != MUTED:
        stale = max(stale, _AFTER_MISSED)
    follows = mode >= FROZEN and stale > 0  # a late event is judged, and teaches nothing
    profile = int(key.profile) if key.events >= _OWN_PROFILE_AFTER else SHARED
    phases, learns = rhythms.phases_at(time), follows and mode == LEARN
    return Turn(event, slot, profile, mode, time, phases, stale, follows, learns, has_others)


@kernel
def _judge(memory: Memory, out: Output, turn: Turn, all_notes: Records, decades: float) -> bool:
    """Returns whether any rhythm was in use."""
    partition: Record = memory.partition[0]
    excess, has_rhythm = 0.0, False
    for field in range(len(all_notes)):
        notes: Record = all_notes[field]
        if notes.is_judged:
            judgement.compare(memory, turn, field, notes)
    for field in range(len(all_notes)):
        notes = all_notes[field]
        if notes.is_judged:
            judgement.weigh(memory, out, turn, field, notes)
    for field in range(len(all_notes)):
        notes = all_notes[field]
        if notes.is_judged:
            excess = max(excess, judgement.report(memory, out, turn, field, notes, decades))
            has_rhythm |= notes.rhythms > 0
    out.rows[turn.event, EXCESS] = min(excess, LARGEST)
    out.is_series[turn.event] = has_rhythm or partition.is_series > 0
    return has_rhythm


@kernel
def _learn(memory: Memory, turn: Turn, all_notes: Records, forms: Ints) -> None:
    partition: Record = memory.partition[0]
    clock: Record = memory.profile_clocks[turn.profile]
    fields, stale, wild = len(all_notes), clocks.staleness(clock, turn.time), 0
    for field in range(fields if turn.learns else 0):
        notes: Record = all_notes[field]
        if notes.is_judged and not notes.is_filler:
            lessons.for_all_keys(memory, turn, field, notes, forms[field])
    for field in range(fields if turn.learns and stale > 0 else 0):
        notes = all_notes[field]
        if notes.is_judged and not notes.is_filler and forms[field] <= readings.RATE:
            lessons.for_rhythms(memory, turn, field, notes, clock.gap)
    for field in range(fields if turn.follows else 0):
        notes = all_notes[field]
        if notes.is_judged and not notes.is_filler:
            lessons.for_its_key(memory, turn, field, notes)
    for field in range(fields):
        notes = all_notes[field]
        if notes.is_number:
            lessons.for_the_range(memory, turn, field, notes, forms[field])
            wild += envelope.is_wild(memory.envelopes[field])
    if turn.mode == LEARN:
        partition.wild = wild
    if turn.learns and memory.recent.shape[2]:
        clocks.tick(clock, turn.time, stale)


@kernel
def _keep_time(memory: Memory, out: Output, turn: Turn, all_notes: Records) -> None:
    """Judge its key's pace, and move that key's clock on."""
    partition: Record = memory.partition[0]
    key: Record = memory.keys[turn.slot]
    clock: Record = memory.clocks[turn.slot]
    usual: Record = memory.pace[0]
    own: Record = memory.key_paces[turn.slot]
    time, has_past = turn.time, memory.recent.shape[2] > 0  # not under `window=1`
    if turn.has_others and has_past and clock.events and time >= clock.time and not key.missed:
        gap = out.bursts[turn.event, 1] = time - clock.time
        out.bursts[turn.event, 2] = pace.usual_gap(usual, own)
        out.bursts[turn.event, 0] = pace.judge(usual, own, gap, turn.follows, turn.learns)
    if turn.learns and has_past:
        is_same = key.events > 0
        for field in range(len(all_notes)):
            notes: Record = all_notes[field]
            is_same &= not notes.is_judged or notes.value == notes.previous
        _note_step(partition, is_same or clocks.is_polled(clock, time))
    if turn.mode != PREVIEW:
        clocks.tick(clock, time, clocks.staleness(clock, time))
        key.events, key.missed = key.events + 1, turn.mode == MUTED
        own.position = usual.position = usual.position + 1
        partition.known_keys += key.events == levels.FEWEST_VALUES
        if key.events == _OWN_PROFILE_AFTER and has_past:
            arrays.give_profile(memory, turn.slot, turn.mode == LEARN)


@kernel
def _note_step(partition: Record, is_in_step: bool) -> None:
    partition.events += 1
    partition.in_step += (is_in_step - partition.in_step) / min(partition.events, _IN_STEP_MEMORY)
    partition.is_series = partition.in_step > (_SERIES_OFF if partition.is_series else _SERIES_ON)
