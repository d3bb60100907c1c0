"""Holds one value against its rhythms, its key's levels and its field's range."""

from __future__ import annotations

import math
from typing import NamedTuple

from lkplo_stream.arrays import Floats
from lkplo_stream.baselines import envelope, levels, population, rhythms
from lkplo_stream.baselines.rhythms import Profile
from lkplo_stream.compiled import Record, clip, kernel

_LEAST_SCALE, _COARSEST = 0.01, 0.05  # of a field's range
_LEAST_OF_A_STEP = 0.4
_LEAST_OF_A_SPREAD = 0.05
_HAIR = 1e-9  # of the margin


class Judgement(NamedTuple):
    rhythms: int  # the code of those in use
    rest: float  # the value less them
    expected: float
    evidence: float
    plain: float
    deviation: float  # of the rest from its key's slow level; NaN if that is not known
    spread: float  # its key's
    least: float  # scale of a view
    usual: tuple[float, float, float]  # a value, with the room below and above it; or NaN


@kernel
def judge(
    views: Floats,
    bounds: Record,
    habits: Record,
    crowd: Record,
    level: Record,
    scales: Record,
    profile: Profile,
    value: float,
    time: float,
    stale: float,
    plain: float,
    has_others: bool,
) -> Judgement:
    """Where keys differ, each one's moves are measured in its own spread."""
    code = rhythms.in_use(profile)
    rhythm, uncertainty = rhythms.predict(profile, time)
    rest, overall = value - rhythm, value - bounds.mean if bounds.count else 0.0
    is_known = code == level.rhythms and level.count > 0 and not math.isnan(rest)
    if code and is_known:  # a job on its schedule is no news, however far out it is
        surprise = (rest - level.slow) / uncertainty
        rest, overall = level.slow + surprise, clip(overall, abs(surprise))
        plain = plain if abs(surprise) >= envelope.margin(bounds) else 0.0

    width, step = envelope.width(bounds), _LEAST_OF_A_STEP * habits.resolution
    # Neither a hair's breadth nor a coarse reading's one step is an event.
    least = min(max(step, _LEAST_SCALE * width), _COARSEST * width) or envelope.margin(bounds)
    room, deviation, spread = abs(stale), math.nan, math.nan
    if has_others and is_known and level.count >= levels.FEWEST_VALUES:
        finest = min(step, least) or least
        deviation = rest - level.slow
        spread = population.spread_of(crowd, level, finest if crowd.spread else least)
    if crowd.keys_differ and math.isnan(deviation):
        overall = 0.0
    elif crowd.keys_differ:
        typical = max(crowd.spread, _HAIR * least)
        room *= spread / typical
        overall, least = (rest - level.slowest) / room, _LEAST_OF_A_SPREAD * typical
        least = max(least, step * typical / spread)
        plain = plain if abs(deviation) > population.OUTLIER * spread else 0.0

    levels.fill_views(views, level, rest if is_known else math.nan, overall, room)
    evidence, is_sudden = levels.evidence(views, scales, least)
    is_sudden &= not crowd.keys_differ or level.count >= levels.SETTLED
    expected = rhythm + levels.expected(level, is_sudden) if is_known else bounds.mean
    usual = (math.nan, math.nan, math.nan)
    if is_known and levels.has_range(level, scales):
        centre, below, above = levels.usual_range(level, scales, least, room)
        wider = uncertainty if code else 1.0
        usual = (rhythm + centre, wider * below, wider * above)
    return Judgement(code, rest, expected, evidence, plain, deviation, spread, least, usual)
