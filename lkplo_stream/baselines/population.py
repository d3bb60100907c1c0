"""What a field is like over all keys, and each key's own spread.

A new key starts from the population: its spread is the typical one, as a difference or in
proportion to its level, whichever suits the other keys better. Its own spread takes over as fast as
the keys are seen to differ in theirs. A spread is the mean distance from a key's slow level.
"""

from __future__ import annotations

import math

from lkplo_stream.baselines.levels import FEWEST_VALUES
from lkplo_stream.numerics.compiled import Record, clip, kernel, record

POPULATION = record(
    count=1,
    spread=1,
    ratio=1,  # of spread to level
    misfits=2,  # mean squares of how far the keys' own spreads are from those two
    scatter=1,  # the variance of one deviation, in spreads
    chance=1,  # the misfit that few values give by themselves
    level=1,  # of the latest values, whichever keys they came from
    overall=1,  # the mean distance from that
    quantiles=2,  # of the distances from the keys' levels, in their spreads
    keys_differ=1,
)

OUTLIER = 5.0
"""Spreads, or four standard deviations. A value teaches no more than if it were there."""

_MEMORY, _KEY_MEMORY, _LEVEL_MEMORY = 10_000, 256, 100  # values
_READY = 64  # values
_LEVELS_DIFFER, _LEVELS_ALIKE = 0.85, 0.95  # the spread, as a share of the overall one
_SPREADS_DIFFER, _SPREADS_ALIKE = 0.2, 0.1  # their relative variance
_LEAST = 0.03  # of the typical spread, for a key that has always sent the same
_LARGEST_RATIO = 2
_YOUTH = 3  # values' worth of doubt in a key's own spread
_OWN_EVIDENCE = 4  # times the chance misfit, beyond which one key differs whatever the others do
_SHIFTING = 3  # outliers in a row on one side, which are then no part of its spread
_TAILS, _FIRST_QUANTILE = (0.1, 0.01), 4.0  # the shares beyond the two quantiles
_FIRST_STEP, _SETTLING, _LAST_STEP = 0.5, 100, 0.01  # of a quantile, which falls as 100 / values
_QUANTILES_READY = 2_048  # values
_DECADES = 2  # beyond the upper quantile: a tenth of the default alert rate, in an exponential tail
_SOONEST_SHIFT, _LATEST_SHIFT = 8, 64  # and so many are its new level: a quarter of its past


@kernel
def spread_of(population: Record, levels: Record, least: float) -> float:
    """A key's, with room for how little is known of it."""
    count = _values(levels)
    typical = _typical(population, levels, population.misfits[1] < population.misfits[0])
    chance = max(population.scatter, 0.5) / count
    variance = max(_variance(population), _misfit(levels.spread, typical) - _OWN_EVIDENCE * chance)
    weight = variance / (variance + chance)
    spread = (typical + weight * (levels.spread - typical)) * (1 + (0.5 + _YOUTH * weight) / count)
    return float(max(spread, _LEAST * typical, least))


@kernel
def excess(population: Record, distance: float, more_decades: float) -> float:
    """From 1 up, a distance in spreads is far beyond the tail that the common ones lead up to.

    Frauds that shade into the normal events would otherwise have to share the alert rate.
    """
    if population.count < _QUANTILES_READY:
        return 0.0
    near, far = population.quantiles[0], population.quantiles[1]
    decade = max(far - near, 1.0) * max(far / near - 1, 1.0)  # a heavier tail has more room
    return float(abs(distance) / max(far + (_DECADES + more_decades) * decade, OUTLIER))


@kernel
def learn(
    population: Record, levels: Record, deviation: float, value: float, spread: float
) -> bool:
    """From a value, and its distance from its key's level.

    True if the keys have just come to differ, or ceased to.
    """
    population.count += 1
    weight, is_young = 1 / min(population.count, _MEMORY), population.count < _READY
    size = abs(deviation) if is_young else min(abs(deviation), OUTLIER * spread)
    ratio = min(size / _size(levels), _LARGEST_RATIO) if size else 0.0
    population.spread += weight * (size - population.spread)
    population.ratio += weight * (ratio - population.ratio)
    population.level += (value - population.level) / min(population.count, _LEVEL_MEMORY)
    overall = (
        size * abs((value - population.level) / deviation)
        if size < abs(deviation)
        else abs(value - population.level)
    )
    population.overall += weight * (overall - population.overall)
    scatter = min(size / spread - 1, OUTLIER) ** 2
    population.scatter += weight * (scatter - population.scatter)
    population.chance += weight * (
        max(population.scatter, 0.5) / _values(levels) - population.chance
    )
    for index in range(2):
        misfit = _misfit(levels.spread, _typical(population, levels, index > 0))
        population.misfits[index] += weight * (misfit - population.misfits[index])

    step = min(max(_SETTLING / population.count, _LAST_STEP), _FIRST_STEP)
    for index in range(2):
        quantile = _FIRST_QUANTILE if is_young else max(population.quantiles[index], 1.0)
        is_beyond = abs(deviation) > quantile * spread
        population.quantiles[index] = quantile * (1 + step * (is_beyond - _TAILS[index]))

    before = population.keys_differ
    population.keys_differ = not is_young and (
        population.spread < (_LEVELS_ALIKE if before else _LEVELS_DIFFER) * population.overall
        or _variance(population) > (_SPREADS_ALIKE if before else _SPREADS_DIFFER)
    )
    return bool(population.keys_differ != before)


@kernel
def learn_key(levels: Record, deviation: float, spread: float, may_shift: bool) -> None:
    """Before its levels learn the value. A lasting shift moves them at once, and not the spread.

    A return to its mean is believed sooner.
    """
    side = math.copysign(1, deviation) if abs(deviation) > OUTLIER * spread else 0.0
    levels.outliers = side + (levels.outliers if side * levels.outliers > 0 else 0)
    if abs(levels.outliers) < _SHIFTING:
        size = abs(clip(deviation, OUTLIER * max(spread, levels.spread)))
        levels.spread += (size - levels.spread) / min(_values(levels) + 1, _KEY_MEMORY)
    is_back = not levels.rhythms and abs(levels.slow + deviation - levels.mean) < OUTLIER * spread
    lasting = _SHIFTING if is_back else min(max(levels.count / 4, _SOONEST_SHIFT), _LATEST_SHIFT)
    if may_shift and abs(levels.outliers) >= lasting:
        levels.slow = levels.slowest = levels.medium = levels.fast = levels.last[0]
        levels.outliers = 0


@kernel
def relearn(population: Record) -> None:
    """A rhythm has come or gone, so what is known of the spreads counts for less."""
    population.count = min(population.count, _QUANTILES_READY)


@kernel
def reset(population: Record) -> None:
    population.count = population.keys_differ = 0


@kernel
def _values(levels: Record) -> float:
    """That its spread rests on."""
    return float(min(levels.count - FEWEST_VALUES + 1, 2 * _KEY_MEMORY))


@kernel
def _size(levels: Record) -> float:
    return float(abs(levels.mean if levels.rhythms else levels.slow))


@kernel
def _typical(population: Record, levels: Record, by_ratio: bool) -> float:
    return float(population.ratio * _size(levels) if by_ratio else population.spread)


@kernel
def _variance(population: Record) -> float:
    """Of the keys' true spreads, relative to the typical one."""
    return float(max(min(population.misfits[0], population.misfits[1]) - population.chance, 0.0))


@kernel
def _misfit(own: float, typical: float) -> float:
    """About the square of their log ratio, but bounded."""
    return (2 * (own - typical) / (own + typical)) ** 2 if own != typical else 0.0
