"""What one value teaches, once it has been judged."""

from __future__ import annotations

import math

from lkplo_stream.baselines import envelope, levels, population, readings, rhythms
from lkplo_stream.baselines import memory as arrays
from lkplo_stream.baselines.memory import SHARED, Memory
from lkplo_stream.baselines.turn import FROZEN, LEARN, Turn
from lkplo_stream.numerics.compiled import Record, kernel


@kernel
def for_all_keys(memory: Memory, turn: Turn, field: int, notes: Record, form: int) -> None:
    habits: Record = memory.field_readings[field]
    crowd: Record = memory.populations[field]
    level: Record = memory.levels[turn.slot, field]
    scales: Record = memory.scales[field]
    if notes.rhythms != level.rhythms and level.count:
        profile = arrays.profile_of(memory, turn.profile, field)
        levels.relearn_scales(scales, rhythms.unexplained_share(profile))
        population.relearn(crowd)
    if not envelope.is_beyond(memory.envelopes[field], notes.value):
        has_level = not math.isnan(notes.deviation)
        if has_level or not crowd.keys_differ:
            levels.learn_scales(scales, notes.views, notes.units)
        if has_level and population.learn(crowd, level, notes.deviation, notes.value, notes.spread):
            scales.count = 0  # the views have other units now
    readings.learn_repeats(level, habits, notes.previous, notes.value)
    if form == readings.LEVEL:
        readings.count_step(habits, notes.previous, notes.value)


@kernel
def for_rhythms(memory: Memory, turn: Turn, field: int, notes: Record, gap: float) -> None:
    bounds: Record = memory.envelopes[field]
    taught, is_shared = envelope.within_reach(bounds, notes.value), turn.profile == SHARED
    if is_shared:
        level: Record = memory.levels[turn.slot, field]
        taught -= arrays.own_offset(memory.populations[field], level, bounds)
    profile = arrays.profile_of(memory, turn.profile, field)
    rhythms.learn(profile, turn.phases, taught, gap, not is_shared)


@kernel
def for_its_key(memory: Memory, turn: Turn, field: int, notes: Record) -> None:
    crowd: Record = memory.populations[field]
    level: Record = memory.levels[turn.slot, field]
    key: Record = memory.keys[turn.slot]
    level.repeats = level.repeats + 1 if notes.value == notes.previous else 0
    reach, is_frozen = levels.reach(level, memory.scales[field], notes.least), turn.mode == FROZEN
    if not math.isnan(notes.deviation):
        if not is_frozen or level.count < levels.SETTLED:
            may_shift = crowd.keys_differ > 0 and not is_frozen
            population.learn_key(level, notes.deviation, notes.spread, may_shift)
        reach = population.OUTLIER * notes.spread if crowd.keys_differ else reach
    levels.learn(level, notes.rest, int(notes.rhythms), turn.stale, reach, is_frozen)
    step = envelope.within_reach(memory.envelopes[field], notes.value) - level.mean
    level.mean += step / (key.events + 1 if level.mean else 1)


@kernel
def for_the_range(memory: Memory, turn: Turn, field: int, notes: Record, form: int) -> None:
    bounds: Record = memory.envelopes[field]
    is_taught = turn.mode == LEARN and not notes.is_filler
    if is_taught and envelope.learn(bounds, notes.value, turn.time):
        arrays.start_again(memory, field)
    if form > readings.RATE and turn.follows and not math.isnan(notes.recent):
        turns = readings.unwrapped(notes.recent, bounds.mean, form) - notes.recent
        arrays.unwind(memory, turn.slot, field, turns)
