"""The baselines' arrays, and the kernels that work on a whole key or field of them."""

from __future__ import annotations

import math
from typing import NamedTuple

from lkplo_stream.baselines import cycles, levels, period, population
from lkplo_stream.baselines.rhythms import Profile
from lkplo_stream.keys.slots import UNKNOWN
from lkplo_stream.numerics.arrays import Floats, Ints
from lkplo_stream.numerics.compiled import Record, Records, inlined, kernel, record, vector_kernel

SHARED = 0
"""The profile of all the keys that have none of their own."""

KEY = record(events=1, profile=1, missed=1)  # whether some of its events were never seen
PARTITION = record(
    events=1,
    in_step=1,  # the share of events that are polled, or the same as their key's last
    is_series=1,
    wild=1,  # fields with a heavy tail, in the last event
    known_keys=1,  # that have had enough events for a level
    restarts=1,  # of a field, each of which changes every key
)


class Memory(NamedTuple):
    """All that the baselines know."""

    partition: Records  # (1,)
    pace: Records  # (1,)
    keys: Records  # (key,)
    clocks: Records  # (key,)
    key_paces: Records  # (key,)
    recent: Floats  # (key, field, oldest to newest)
    key_readings: Records  # (key, field up to the last counter)
    levels: Records  # (key, field)
    field_readings: Records  # (field,)
    envelopes: Records  # (field,)
    scales: Records  # (field,)
    populations: Records  # (field,)
    last_profile: Ints  # (2,) the highest that a key has been given, and that it may be
    profile_clocks: Records  # (profile,)
    cycles: Records  # (profile, field, hourly | daily | weekly)
    periods: Records  # (profile, field)


@inlined
def profile_of(memory: Memory, profile: int, field: int) -> Profile:
    timed = memory.cycles
    hourly, daily, weekly = (
        timed[profile, field, 0],
        timed[profile, field, 1],
        timed[profile, field, 2],
    )
    return hourly, daily, weekly, memory.periods[profile, field]


@kernel
def start_again(memory: Memory, field: int) -> None:
    """Forget a field's scales, levels and rhythms."""
    scales: Record = memory.scales[field]
    partition: Record = memory.partition[0]
    scales.count, partition.restarts = 0, partition.restarts + 1
    population.reset(memory.populations[field])
    for slot in range(len(memory.levels)):
        memory.levels[slot, field] = memory.levels[UNKNOWN, field]
    for profile in range(memory.last_profile[0] + 1):
        period.reset(memory.periods[profile, field])
        for kind in range(3):
            cycles.reset(memory.cycles[profile, field, kind])


@kernel
def own_offset(crowd: Record, level: Record, bounds: Record) -> float:
    """How far a key lies above the others. The shared profile learns its values without that."""
    return float(level.mean - bounds.mean) if crowd.keys_differ and level.count else 0.0


@kernel
def give_profile(memory: Memory, slot: int, may_take: bool) -> None:
    """It starts as a copy of the shared one. A slot keeps its profile for the next key."""
    key: Record = memory.keys[slot]
    if not key.profile and may_take and memory.last_profile[0] < memory.last_profile[1]:
        memory.last_profile[0] += 1
        key.profile = memory.last_profile[0]
    profile = int(key.profile)
    if profile:
        memory.profile_clocks[profile] = memory.profile_clocks[SHARED]
        for field in range(memory.periods.shape[1]):
            memory.periods[profile, field] = memory.periods[SHARED, field]
            level, bounds = memory.levels[slot, field], memory.envelopes[field]
            offset = own_offset(memory.populations[field], level, bounds)
            for kind in range(3):
                memory.cycles[profile, field, kind] = memory.cycles[SHARED, field, kind]
                cycles.shift(memory.cycles[profile, field, kind], offset)


@kernel
def forget_key(memory: Memory, slot: int) -> None:
    key: Record = memory.keys[slot]
    key.events = key.missed = 0
    memory.clocks[slot], memory.key_paces[slot] = memory.clocks[UNKNOWN], memory.key_paces[UNKNOWN]
    for field in range(memory.key_readings.shape[1]):
        memory.key_readings[slot, field] = memory.key_readings[UNKNOWN, field]
    for field in range(memory.levels.shape[1]):
        memory.levels[slot, field] = memory.levels[UNKNOWN, field]
        for index in range(memory.recent.shape[2]):
            memory.recent[slot, field, index] = math.nan


@kernel
def unwind(memory: Memory, slot: int, field: int, by: float) -> None:
    """An angle that has gone round is brought back, together with its key's past."""
    if by:
        levels.turn(memory.levels[slot, field], by)
        for index in range(memory.recent.shape[2]):
            memory.recent[slot, field, index] += by


@kernel
def push(recent: Floats, slot: int, field: int, value: float) -> None:
    for index in range(recent.shape[2] - 1):
        recent[slot, field, index] = recent[slot, field, index + 1]
    recent[slot, field, -1] = value


@kernel
def sort_recent(recent: Floats, slot: int, ordered: Floats, spare: Floats) -> None:
    """Into `ordered` (depth + 1, field), with gaps last as infinity. `spare` is as large.

    It is an insertion sort of all fields at once, with no branch to mispredict.
    """
    depth, fields = recent.shape[2], ordered.shape[1]
    for field in range(fields):
        ordered[depth, field] = math.inf
        for step in range(depth):
            value = recent[slot, field, step]
            spare[step, field] = math.inf if math.isnan(value) else value
            ordered[step, field] = -math.inf
    for step in range(depth - 1, -1, -1):
        for index in range(step, depth):
            _clip(spare[step], ordered[index], ordered[index + 1])


@vector_kernel
def _clip(values: Floats, lower: Floats, higher: Floats) -> None:
    """Into `lower`."""
    for field in range(len(values)):
        lower[field] = min(max(lower[field], values[field]), higher[field])


@kernel
def trimmed_mean(ordered: Floats, field: int) -> float:
    """Without the outer quarters, so a spike leaves no wake. With gaps, the median of the rest."""
    depth = count = len(ordered) - 1
    while count and ordered[count - 1, field] == math.inf:
        count -= 1
    if count < depth or not count:
        return float(ordered[(count - 1) // 2, field]) if count else math.nan
    total = 0.0
    for index in range(depth // 4, depth - depth // 4):
        total += ordered[index, field]
    return total / (depth - 2 * (depth // 4))
