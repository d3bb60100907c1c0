"""The one pass over a run's events: for each field, what was expected, and then what is learned."""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.arrays import LARGEST, Floats, Ints, Mask
from lkplo_stream.baselines import (
    clocks,
    envelope,
    levels,
    output,
    pace,
    population,
    readings,
    rhythms,
)
from lkplo_stream.baselines import memory as arrays
from lkplo_stream.baselines.judgement import Judgement, judge
from lkplo_stream.baselines.memory import SHARED, Memory
from lkplo_stream.baselines.output import Output
from lkplo_stream.baselines.rhythms import Profile
from lkplo_stream.compiled import Record, entry, kernel
from lkplo_stream.features.rows import EXCESS

PREVIEW, MUTED, FROZEN, LEARN = range(4)
"""What an event may change: nothing; its key's clock; also its last few values; or everything."""

CATEGORY = -1
"""In place of one of the forms in `readings`, for a field that has no baseline."""

_OWN_PROFILE_AFTER = 64  # events of a key; so one that seldom reports takes none of the few
_FAMILIAR_AFTER = 256  # events of a key
_IN_STEP_MEMORY = 4_096  # events
_SERIES_ON, _SERIES_OFF = 0.5, 0.25
_FILLER_MARGINS = 3
_SIGMAS_IN_RANGE = 3.3  # of a field as a whole, which is shown until its key has a range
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
    run_mode: int,
    may_grow: bool,
) -> bool:
    """Returns whether any rhythm was in use."""
    partition: Record = memory.partition[0]
    has_past = memory.recent.shape[2] > 0  # not under `window=1`
    views, ordered = np.empty(levels.VIEWS), np.empty(memory.recent.shape[2])
    decades = math.log10(values.shape[1])  # so that wider events have no more false alarms
    any_rhythm = False
    for event in range(len(values)):
        output.clear(out, event, times[event])
        slot, time = slots[event], times[event]
        mode = min(run_mode, MUTED) if muted[event] else run_mode
        if evicts[event]:
            arrays.forget_key(memory, slot)
        key: Record = memory.keys[slot]
        clock: Record = memory.clocks[slot]
        has_others, is_familiar = partition.known_keys > 1, key.events >= _FAMILIAR_AFTER
        lateness = stale = clocks.staleness(clock, time)
        if has_others and not (is_familiar or partition.is_series):
            stale = min(stale, 1.0)  # a customer is the same after a holiday
        if key.missed and stale > 0 and mode != MUTED:
            stale = max(stale, _AFTER_MISSED)
        follows = mode >= FROZEN and stale > 0  # a late event is judged, and teaches nothing
        learns = mode == LEARN and stale > 0
        profile = int(key.profile) if key.events >= _OWN_PROFILE_AFTER else SHARED
        profile_clock: Record = memory.profile_clocks[profile]
        profile_stale = clocks.staleness(profile_clock, time)
        is_same, has_rhythm, wild, excess = key.events > 0, False, 0, 0.0

        for field in range(values.shape[1]):
            value, form = values[event, field], forms[field]
            reading: Record = memory.key_readings[slot, field * (form == readings.RATE)]
            habits: Record = memory.field_readings[field]
            bounds: Record = memory.envelopes[field]
            previous = memory.recent[slot, field, -1] if has_past else math.nan
            recent = arrays.trimmed_mean(memory.recent, slot, field, ordered)

            # Read it.
            sent, near = value, bounds.mean if math.isnan(recent) else recent
            value, is_filler = _read(reading, habits, bounds, form, sent, time, near, stale < 0)
            is_total = form == readings.RATE and not (is_filler or math.isnan(sent))
            if is_total and mode != PREVIEW and stale > 0:
                readings.learn_total(reading, habits, sent, time)
            if mode == LEARN:
                readings.count_filler(habits, sent, is_filler)
            output.put(out, event, field, output.VALUE, value)
            output.put(out, event, field, output.PREVIOUS, previous)
            output.put(out, event, field, output.RECENT, recent)
            if follows and has_past:
                arrays.push(memory.recent, slot, field, math.nan if is_filler else value)
            if form == CATEGORY or math.isnan(value):
                continue

            # Judge it, and learn from it.
            out.expected[event, field] = bounds.mean
            sigmas = _SIGMAS_IN_RANGE * math.sqrt(bounds.variance)
            output.note_reading(out, event, field, bounds, value, (bounds.mean, sigmas, sigmas))
            plain = envelope.plain_fault(bounds, value, partition.wild, may_grow)
            out.plain[event, field] = plain
            if not is_filler and readings.stood_at_filler(habits, bounds.count):
                out.expected[event, field], out.plain[event, field] = habits.filler, 1.0
            elif has_past:
                level: Record = memory.levels[slot, field]
                scales: Record = memory.scales[field]
                crowd: Record = memory.populations[field]
                timed, is_repeat = memory.cycles, value == previous
                own: Profile = (
                    timed[profile, field, 0], timed[profile, field, 1], timed[profile, field, 2],
                    memory.periods[profile, field],
                )  # fmt: skip
                seen = judge(
                    views, bounds, habits, crowd, level, scales, own, value, time, stale, plain,
                    has_others,
                )  # fmt: skip
                out.expected[event, field], out.plain[event, field] = seen.expected, seen.plain
                out.evidence[event, field] = seen.evidence
                if not math.isnan(seen.usual[0]):
                    output.note_reading(out, event, field, bounds, value, seen.usual)
                if is_repeat and envelope.is_inside(bounds, value):  # or else it is saturated
                    out.plain[event, field] = readings.freeze_fault(level, habits, value)
                if seen.rhythms:
                    has_rhythm = any_rhythm = True
                    output.put(out, event, field, output.UNEXPLAINED, seen.rest)
                    out.rhythms[event, field] = seen.rhythms + 16 * int(own[3].length + 0.5)
                if crowd.keys_differ:
                    is_new = math.isnan(seen.deviation)  # joining is no fault
                    far = 0.0 if is_new else seen.deviation / seen.spread
                    output.put(out, event, field, output.FOR_KEY, far)
                    excess = max(excess, population.excess(crowd, far, decades))
                is_same &= is_repeat

                if learns and not is_filler:
                    _learn_field(views, bounds, crowd, level, scales, own, value, seen)
                    readings.learn_repeats(level, habits, previous, value)
                    if form == readings.LEVEL:
                        readings.count_step(habits, previous, value)
                    if profile_stale > 0 and form <= readings.RATE:
                        taught = envelope.within_reach(bounds, value)
                        taught -= arrays.own_offset(crowd, level, bounds) * (profile == SHARED)
                        rhythms.learn(own, time, taught, profile_clock.gap, profile != SHARED)
                if follows and not is_filler:
                    level.repeats = level.repeats + 1 if is_repeat else 0
                    _learn_key(crowd, level, scales, seen, stale, mode == FROZEN)
                    step = envelope.within_reach(bounds, value) - level.mean
                    level.mean += step / (key.events + 1 if level.mean else 1)
            if mode == LEARN and not is_filler and envelope.learn(bounds, value, time):
                arrays.start_again(memory, field)
            if form > readings.RATE and follows and has_past and not math.isnan(recent):
                turns = readings.unwrapped(recent, bounds.mean, form) - recent
                arrays.unwind(memory, slot, field, turns)
            wild += envelope.is_wild(bounds)

        out.rows[event, EXCESS] = min(excess, LARGEST)
        out.is_series[event] = has_rhythm or partition.is_series > 0
        usual: Record = memory.pace[0]
        own_pace: Record = memory.key_paces[slot]
        if has_others and has_past and clock.events and time >= clock.time and not key.missed:
            gap = out.bursts[event, 1] = time - clock.time
            out.bursts[event, 2] = pace.usual_gap(usual, own_pace)
            out.bursts[event, 0] = pace.judge(usual, own_pace, gap, follows, learns)
        if mode == LEARN:
            partition.wild = wild
        if learns and has_past:
            _note_step(partition, is_same or clocks.is_polled(clock, time))
            clocks.tick(profile_clock, time, profile_stale)
        if mode != PREVIEW:
            clocks.tick(clock, time, lateness)
            key.events, key.missed = key.events + 1, mode == MUTED
            own_pace.position = usual.position = usual.position + 1
            partition.known_keys += key.events == levels.FEWEST_VALUES
            if key.events == _OWN_PROFILE_AFTER and has_past:
                arrays.give_profile(memory, slot, mode == LEARN)
    return any_rhythm


@kernel
def _learn_field(
    views: Floats,
    bounds: Record,
    crowd: Record,
    level: Record,
    scales: Record,
    profile: Profile,
    value: float,
    seen: Judgement,
) -> None:
    """What holds for all keys."""
    if seen.rhythms != level.rhythms and level.count:
        levels.relearn_scales(scales, rhythms.unexplained_share(profile))
        population.relearn(crowd)
    if envelope.is_beyond(bounds, value):
        return
    if math.isnan(seen.deviation):
        if not crowd.keys_differ:
            levels.learn_scales(scales, views, seen.least)
        return
    levels.learn_scales(scales, views, seen.least)
    if population.learn(crowd, level, seen.deviation, value, seen.spread):
        scales.count = 0  # the views have other units now


@kernel
def _learn_key(
    crowd: Record, level: Record, scales: Record, seen: Judgement, stale: float, is_frozen: bool
) -> None:
    reach = levels.reach(level, scales, seen.least)
    if not math.isnan(seen.deviation):
        if not is_frozen or level.count < levels.SETTLED:
            may_shift = crowd.keys_differ > 0 and not is_frozen
            population.learn_key(level, seen.deviation, seen.spread, may_shift)
        reach = population.OUTLIER * seen.spread if crowd.keys_differ else reach
    levels.learn(level, seen.rest, seen.rhythms, stale, reach, is_frozen)


@kernel
def _read(
    reading: Record,
    habits: Record,
    bounds: Record,
    form: int,
    sent: float,
    time: float,
    near: float,
    is_late: bool,
) -> tuple[float, bool]:
    """The value to judge, or NaN; and whether it is a filler."""
    value = sent
    if form == readings.RATE:
        value = readings.rate(reading, habits, sent, time, is_late)
    elif form > readings.RATE and bounds.count and abs(sent) <= readings.turn(form):
        value = readings.unwrapped(sent, near, form)
    if form == CATEGORY or not readings.looks_like_filler(sent):
        return value, False
    if bounds.count and envelope.excess(bounds, value) <= _FILLER_MARGINS:
        return value, False
    return math.nan if form == readings.RATE or readings.is_usual_filler(habits) else sent, True


@kernel
def _note_step(partition: Record, is_in_step: bool) -> None:
    partition.events += 1
    partition.in_step += (is_in_step - partition.in_step) / min(partition.events, _IN_STEP_MEMORY)
    partition.is_series = partition.in_step > (_SERIES_OFF if partition.is_series else _SERIES_ON)
