"""Adds up a field's rhythms: the daily or else the weekly one, the hourly one, and its own period.

Each works on what those before it leave unexplained.
"""

from __future__ import annotations

import math

from lkplo_stream.baselines import cycles, period
from lkplo_stream.baselines.cycles import DAILY, HOURLY, PERIODS_MS, WEEKLY, Phase
from lkplo_stream.numerics.compiled import Record, kernel

NAMES = {1 << kind: name for kind, name in enumerate(("hourly", "daily", "weekly"))}
OWN_PERIOD = 8
"""With the keys of `NAMES`, the bits of a code for the rhythms in use."""

Profile = tuple[Record, Record, Record, Record]
"""A field's hourly, daily and weekly cycles, and its own period."""

Phases = tuple[Phase, Phase, Phase]
"""An event's time in the three cycles."""

_FEWEST_SAMPLES = 4  # in a period


@kernel
def phases_at(time: float) -> Phases:
    return (
        cycles.phase_at(HOURLY, time),
        cycles.phase_at(DAILY, time),
        cycles.phase_at(WEEKLY, time),
    )


@kernel
def in_use(profile: Profile) -> int:
    hourly, daily, weekly, own = profile
    longest = 1 << WEEKLY if weekly.active else 1 << DAILY if daily.active else 0
    return longest | (1 << HOURLY if hourly.active else 0) | (OWN_PERIOD if own.active else 0)


@kernel
def unexplained_share(profile: Profile) -> float:
    """Of the variance that its rival leaves, for the best of the rhythms in use."""
    share, own = 1.0, profile[3]
    for cycle in (profile[0], profile[1], profile[2]):
        share = min(share, cycle.error / cycle.rival_error) if cycle.active else share
    return min(share, (own.error / own.rival_error) ** 2) if own.active else share


@kernel
def predict(profile: Profile, phases: Phases) -> tuple[float, float]:
    """What the rhythms in use add at this time, or NaN; and how uncertain that is, from 1 up."""
    hourly, daily, weekly, own = profile
    total, uncertainty = _long(daily, weekly, phases)
    if hourly.active:
        more, unsure = _cycle(hourly, phases[HOURLY])
        total, uncertainty = total + more, max(uncertainty, unsure)
    if own.active:
        total, uncertainty = total + period.predict(own), max(uncertainty, period.uncertainty(own))
    return total, uncertainty


@kernel
def learn(profile: Profile, phases: Phases, value: float, gap: float, is_one_key: bool) -> None:
    """`gap` is the usual time between events. Only one key's values can have a period in events."""
    (hourly, daily, weekly, own), before = profile, in_use(profile)
    without_long = value - _long(daily, weekly, phases)[0]
    rest = without_long - (_cycle(hourly, phases[HOURLY])[0] if hourly.active else 0.0)
    if not math.isnan(phases[HOURLY].visit):
        rival = daily.level + _cycle(daily, phases[DAILY])[0] if daily.active else math.nan
        for kind in range(3):
            cycle = hourly if kind == HOURLY else daily if kind == DAILY else weekly
            seen = without_long if kind == HOURLY else value
            if _FEWEST_SAMPLES * gap <= PERIODS_MS[kind] and not math.isnan(seen):
                cycles.learn(cycle, phases[kind], seen, rival if kind == WEEKLY else math.nan)
    if is_one_key and not math.isnan(rest):
        period.learn(own, rest)
    changed = before ^ in_use(profile)
    if changed & (1 << DAILY | 1 << WEEKLY):
        cycles.reset(hourly)
    if changed & ~OWN_PERIOD:
        period.reset(own)


@kernel
def _long(daily: Record, weekly: Record, phases: Phases) -> tuple[float, float]:
    if weekly.active or daily.active:
        return _cycle(
            weekly if weekly.active else daily, phases[WEEKLY if weekly.active else DAILY]
        )
    return 0.0, 1.0


@kernel
def _cycle(cycle: Record, phase: Phase) -> tuple[float, float]:
    if math.isnan(phase.visit):
        return math.nan, 1.0
    profile, variance = cycles.predict(cycle, phase)
    return profile, cycles.uncertainty(cycle, phase, variance)
