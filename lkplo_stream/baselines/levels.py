"""A key's recent levels, and the views of a value that they give.

No one view shows every fault: a spike shows against the last few values, a small lasting shift in a
short mean against a long one, and a change of noise in neither. Each view is divided by its own
usual size on that side, since a bursty metric is far wider upwards than downwards.
"""

from __future__ import annotations

import math

from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.compiled import Record, clip, kernel, median_of_three, record

VIEWS = 6
_OVERALL, _FAST, _SLOW, _SHORT_SHIFT, _LONG_SHIFT, _ACTIVITY = range(VIEWS)

FEWEST_VALUES = 3
"""Of a key, before its levels mean anything. They start at the median of those."""

SETTLED = 256
"""Values, after which a key's slow levels and its spread stop under a freeze."""

LEVELS = record(
    "count",  # values since they were last started
    "rhythms",  # the code of those that were taken out of the values
    "outliers",  # in a row, above its level or, if negative, below
    "repeats",  # of the last value, in a row
    last=2,  # the latest first
    fast=1,
    trend=1,  # of the fast level, for each event
    medium=1,
    slow=1,
    slowest=1,
    activity=1,  # the mean distance from the fast level, lately
    usual_activity=1,
    spread=1,  # as in `population`
    mean=1,  # of its values with their rhythms, over all its past
)
SCALES = record(count=1, squares=(VIEWS, 2))  # each view's mean square, below and above

# The weight of each new value:
_FAST_RATE, _MEDIUM_RATE, _SLOW_RATE, _SLOWEST_RATE = 0.5, 0.1, 0.01, 0.001
_TREND_RATE, _ACTIVITY_RATE, _USUAL_ACTIVITY_RATE = 0.02, 0.05, 0.002

_FIRST_SPREAD = 2  # times the smaller step between a key's first three values
_SCALE_MEMORY = 30_000  # values
_SCALES_READY, _SCALES_TRUSTING = 32, 128  # values before they are used, and before they clip
_SCALE_CLIP = 5  # root mean squares, so that a fault hardly widens a scale
_REACH = 6  # root mean squares
_OTHER_SIDE = 0.1  # of its mean square, so that a side with few values still has a scale
_UNIT = 3  # root mean squares, up to which a view adds little evidence
_LARGEST = 1e12  # of a squared view, so that their product stays finite
_RANGE = 4.5  # root mean squares on a side, which on a bell curve leave out one value in a thousand
_RELEARNING = 10_000  # values that the old scales are worth at most


@kernel
def fill_views(views: Floats, levels: Record, rest: float, overall: float, room: float) -> None:
    """`rest` is the value less its rhythms, and `overall` its distance from the field's mean.

    `room` is how many times wider than usual its moves may be.
    """
    views[_OVERALL] = overall
    if levels.count < FEWEST_VALUES or math.isnan(rest):
        for view in range(_FAST, VIEWS):
            views[view] = 0
        return
    typical = median_of_three(rest, levels.last[0], levels.last[1])
    medium = levels.medium + _MEDIUM_RATE * (typical - levels.medium)
    activity = levels.activity + _ACTIVITY_RATE * (abs(typical - levels.fast) - levels.activity)
    views[_FAST] = (rest - _next(levels)) / room
    views[_SLOW] = (rest - levels.slow) / room
    views[_SHORT_SHIFT] = (medium - levels.slow) / room
    views[_LONG_SHIFT] = (medium - levels.slowest) / room
    views[_ACTIVITY] = (activity - levels.usual_activity) / room


@kernel
def fill_units(units: Floats, views: Floats, scales: Record, least: float) -> None:
    """Each view's usual size, on the side where it lies."""
    for view in range(VIEWS):
        units[view] = _scale(scales, view, views[view], least)


@kernel
def evidence(views: Floats, units: Floats, scales: Record) -> tuple[float, bool]:
    """The sum of log(1 + u²) over the scaled views, so that no one view drowns the rest.

    Also whether the value is farther from the fast level than from the slow one, in their scales.
    """
    if scales.count < _SCALES_READY:
        return 0.0, False
    product, fast, slow = 1.0, 0.0, 0.0
    for view in range(VIEWS):
        square = min((views[view] / (_UNIT * units[view])) ** 2, _LARGEST)
        product *= 1 + square
        fast, slow = square if view == _FAST else fast, square if view == _SLOW else slow
    return math.log(product), fast > slow


@kernel
def expected(levels: Record, is_sudden: bool) -> float:
    """What the value less its rhythms should have been."""
    return _next(levels) if is_sudden else float(levels.slow)


@kernel
def usual_range(
    levels: Record, scales: Record, least: float, room: float
) -> tuple[float, float, float]:
    """For people to look at: the likeliest value less its rhythms, and the room below and above.

    It is the fast level's where that predicts better, unless a fault has carried it off.
    """
    below = _RANGE * room * _scale(scales, _SLOW, -1.0, least)
    above = _RANGE * room * _scale(scales, _SLOW, 1.0, least)
    fast_below = _RANGE * room * _scale(scales, _FAST, -1.0, least)
    fast_above = _RANGE * room * _scale(scales, _FAST, 1.0, least)
    fast = _next(levels)
    if fast_below + fast_above < below + above and -below < fast - levels.slow < above:
        return fast, fast_below, fast_above
    return float(levels.slow), below, above


@kernel
def has_range(levels: Record, scales: Record) -> bool:
    return bool(levels.count >= FEWEST_VALUES and scales.count >= _SCALES_READY)


@kernel
def reach(levels: Record, scales: Record, least: float) -> float:
    """The farthest that a value counts as from the slow levels, so a fault leaves little wake."""
    if levels.count + 1 < SETTLED:
        return math.inf
    return _REACH * (math.sqrt(scales.squares[_SLOW, 0] + scales.squares[_SLOW, 1]) + least)


@kernel
def turn(levels: Record, by: float) -> None:
    """Move an angle's levels by whole turns."""
    levels.last[0], levels.last[1] = levels.last[0] + by, levels.last[1] + by
    levels.fast, levels.medium = levels.fast + by, levels.medium + by
    levels.slow, levels.slowest = levels.slow + by, levels.slowest + by


@kernel
def learn_scales(scales: Record, views: Floats, units: Floats) -> None:
    scales.count += 1
    weight, squares = 1 / min(scales.count, _SCALE_MEMORY), scales.squares
    for view in range(VIEWS):
        size = abs(views[view])
        if scales.count > _SCALES_TRUSTING:
            size = min(size, _SCALE_CLIP * units[view])
        squares[view, 0] *= 1 - weight
        squares[view, 1] *= 1 - weight
        squares[view, int(views[view] > 0)] += weight * size**2


@kernel
def relearn_scales(scales: Record, unexplained: float) -> None:
    """A rhythm has come or gone. The less it leaves `unexplained`, the less old scales count."""
    scales.count = min(scales.count, max(_RELEARNING * unexplained, _SCALES_READY))


@kernel
def learn(
    levels: Record, rest: float, rhythms: int, stale: float, reach: float, is_frozen: bool
) -> None:
    """The levels follow the median of the last three values, so one spike leaves no wake.

    After a gap they catch up as if the missing events had come. With other `rhythms` taken out
    of the values, they start again.
    """
    if rhythms != levels.rhythms:
        levels.rhythms, levels.count = rhythms, 0
    if math.isnan(rest):
        return
    if not levels.count or stale * _FAST_RATE > 1:
        levels.last[0] = levels.last[1] = rest
    levels.count += 1
    typical = median_of_three(rest, levels.last[0], levels.last[1])
    if levels.count == FEWEST_VALUES:  # so that an odd first value spoils nothing
        low, high = (
            min(rest, levels.last[0], levels.last[1]),
            max(rest, levels.last[0], levels.last[1]),
        )
        levels.spread = min(_FIRST_SPREAD * min(typical - low, high - typical), high - low)
        levels.slow = levels.slowest = levels.medium = levels.fast = typical
    levels.last[0], levels.last[1] = rest, levels.last[0]
    step = typical - levels.fast if levels.count > 1 and stale == 1 else 0.0

    levels.fast += _weight(levels, _FAST_RATE, stale) * (typical - levels.fast)
    levels.trend += _weight(levels, _TREND_RATE, 1.0) * (_FAST_RATE * step - levels.trend)
    levels.medium += _weight(levels, _MEDIUM_RATE, stale) * (typical - levels.medium)
    levels.activity += _weight(levels, _ACTIVITY_RATE, 1.0) * (abs(step) - levels.activity)
    if not is_frozen or levels.count < SETTLED:
        reach *= stale
        levels.slow += _weight(levels, _SLOW_RATE, stale) * clip(typical - levels.slow, reach)
        levels.slowest += _weight(levels, _SLOWEST_RATE, stale) * clip(
            typical - levels.slowest, reach
        )
        weight = _weight(levels, _USUAL_ACTIVITY_RATE, 1.0)
        levels.usual_activity += weight * (abs(step) - levels.usual_activity)


@kernel
def _next(levels: Record) -> float:
    """The fast level lags by two events, and the median by one more."""
    return float(levels.fast + (1 / _FAST_RATE + 1) * levels.trend)


@kernel
def _weight(levels: Record, rate: float, stale: float) -> float:
    return float(min(max(rate * stale, 1 / levels.count), 1.0))


@kernel
def _scale(scales: Record, view: int, value: float, least: float) -> float:
    side = int(value > 0)
    own, other = scales.squares[view, side], scales.squares[view, 1 - side]
    return math.sqrt(own + _OTHER_SIDE * other) + least
