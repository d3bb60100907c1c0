"""What a field is like over all keys. It is the prior that a new key starts from.

A new key's spread is the typical one: as a difference or in proportion to its level, whichever
suits the other keys better. Its own spread takes over as fast as the keys are seen to differ in
theirs. What is typical is a median, so that a third of the keys cannot spoil it for the others.
"""

from __future__ import annotations

import math

from lkplo_stream.judge import baseline as baselines
from lkplo_stream.judge.baseline import Baseline
from lkplo_stream.numerics.compiled import kernel
from lkplo_stream.numerics.records import LARGEST_COUNT, Count, Record

FAR = 5.0
"""A value this many spreads from its key's level is far off: four standard deviations."""

_MEMORY, _KEY_MEMORY, _LEVEL_MEMORY = 10_000, 512, 100  # values
_READY, _TAIL_READY = 64, 2_048  # values
_MEDIAN = 0.845  # of the distances on a bell curve, as a share of their mean
_SMALLEST_STEP = 0.004  # by which a median moves, as a share of itself
_LEVELS_DIFFER, _LEVELS_ALIKE = 0.85, 0.95  # `within` as a share of `overall`
_SPREADS_DIFFER, _SPREADS_ALIKE = 0.2, 0.1  # the relative variance of the keys' spreads
_YOUTH = 3  # values' worth of doubt in a key's own spread
_OWN_EVIDENCE = 4  # times the chance misfit, beyond which one key differs whatever the others do
_FIRST_QUANTILE, _TAIL_SETTLING, _SMALLEST_TAIL_STEP = 4.0, 100, 0.01
_DECADES = (
    2  # beyond the 99th percentile: a tenth of the default alert rate, in an exponential tail
)
_MOST_AWAY, _FEW_AWAY = 0.75, 0.05  # shares of the events
_SHORTEST_ROUND = 64  # events


class Population(Record):
    count: float
    average: float
    level: float  # the mean of the last hundred values, whichever keys they came from
    spread: float  # the typical one
    ratio: float  # the typical ratio of spread to level
    spread_misfit: float  # the mean square of how far the keys' own spreads are from the typical
    ratio_misfit: float  # the same, had they been in proportion to their levels
    chance_misfit: float  # the misfit that few values give by themselves
    scatter: float  # the variance of one distance from a key's level, in spreads
    within: float  # the mean distance of a value from its key's level
    overall: float  # and from the level of all keys
    near: float  # the 90th percentile of the first of those distances, in spreads
    far: float  # and the 99th
    away: float  # the share of the latest events whose key was away from its normal
    shared_for: Count  # for how many events most keys have been away; else 0
    keys_differ: bool


@kernel
def is_ready(population: Population) -> bool:
    return population.count >= _READY


@kernel
def spread_of(population: Population, baseline: Baseline) -> float:
    """A key's spread, with room for how little is known of it."""
    count, own = min(baseline.learned, _KEY_MEMORY), baselines.spread(baseline)
    typical = population.spread
    if population.ratio_misfit < population.spread_misfit:
        typical = population.ratio * _size(baseline)
    chance = max(population.scatter, 0.5) / count
    variance = max(_variance(population), _misfit(own, typical) - _OWN_EVIDENCE * chance)
    weight = variance / (variance + chance)
    return (typical + weight * (own - typical)) * (1 + (0.5 + _YOUTH * weight) / count)


@kernel
def excess(population: Population, distance: float, more_decades: float) -> float:
    """From 1 up, a distance in spreads is far beyond the tail that the common ones lead up to.

    Frauds that shade into the normal events would otherwise have to share the alert rate.
    """
    if population.count < _TAIL_READY:
        return 0.0
    near, far = population.near, population.far
    decade = max(far - near, 1.0) * max(far / near - 1, 1.0)  # a heavier tail has more room
    return abs(distance) / max(far + (_DECADES + more_decades) * decade, FAR)


@kernel
def learn(population: Population, baseline: Baseline, value: float, spread: float) -> None:
    """Learn from a value less its rhythms, whose key has this baseline and spread."""
    population.count += 1
    weight, distance = 1 / min(population.count, _MEMORY), abs(value - baseline.slow)
    size = min(distance, FAR * spread) if is_ready(population) else distance
    _learn_spreads(population, baseline, distance, weight)
    population.scatter += weight * (min(size / spread - 1, FAR) ** 2 - population.scatter)
    step = min(max(_TAIL_SETTLING / population.count, _SMALLEST_TAIL_STEP), 0.5)
    near = max(population.near, 1.0) if is_ready(population) else _FIRST_QUANTILE
    far = max(population.far, 1.0) if is_ready(population) else _FIRST_QUANTILE
    population.near = _toward_quantile(near, distance / spread, 0.9, step)
    population.far = _toward_quantile(far, distance / spread, 0.99, step)

    population.level += (value - population.level) / min(population.count, _LEVEL_MEMORY)
    overall = abs(value - population.level) * (size / distance if size < distance else 1.0)
    population.within += weight * (size - population.within)
    population.overall += weight * (overall - population.overall)
    differed = population.keys_differ
    population.keys_differ = is_ready(population) and (
        population.within < (_LEVELS_ALIKE if differed else _LEVELS_DIFFER) * population.overall
        or _variance(population) > (_SPREADS_ALIKE if differed else _SPREADS_DIFFER)
    )


@kernel
def learn_mean(population: Population, value: float) -> None:
    population.average += (value - population.average) / min(population.count + 1, _MEMORY)


@kernel
def count_away(population: Population, is_away: bool, keys: int) -> None:
    """Note whether one event's key is away. The share covers about two rounds of the `keys`."""
    if is_away or population.away > _FEW_AWAY / 100:
        population.away += (is_away - population.away) / max(2 * keys, _SHORTEST_ROUND)
    is_shared = population.away > (_FEW_AWAY if population.shared_for else _MOST_AWAY)
    population.shared_for = min(population.shared_for + 1, LARGEST_COUNT) if is_shared else 0


@kernel
def relearn(population: Population) -> None:
    """A rhythm has come or gone, so what is known of the spreads counts for less."""
    population.count = min(population.count, _TAIL_READY)


@kernel
def _learn_spreads(
    population: Population, baseline: Baseline, distance: float, weight: float
) -> None:
    size, own = _size(baseline), baselines.spread(baseline)
    spread, ratio = distance / _MEDIAN, distance / _MEDIAN / size if size else 0.0
    step = max(1 / math.sqrt(population.count + 1), _SMALLEST_STEP)
    population.spread = _toward_quantile(population.spread or spread, spread, 0.5, step)
    population.ratio = _toward_quantile(population.ratio or ratio, ratio, 0.5, step)
    chance = max(population.scatter, 0.5) / min(baseline.learned, _KEY_MEMORY)
    by_ratio = _misfit(own, population.ratio * size)
    population.chance_misfit += weight * (chance - population.chance_misfit)
    population.spread_misfit += weight * (
        _misfit(own, population.spread) - population.spread_misfit
    )
    population.ratio_misfit += weight * (by_ratio - population.ratio_misfit)


@kernel
def _toward_quantile(estimate: float, value: float, share: float, step: float) -> float:
    """Move an estimate a step toward the quantile below which that share of the values lie."""
    return estimate * (1 + step * (share if value > estimate else share - 1))


@kernel
def _size(baseline: Baseline) -> float:
    return abs(baseline.average if baseline.rhythms else baseline.slow)


@kernel
def _variance(population: Population) -> float:
    """The variance of the keys' true spreads, relative to the typical one."""
    misfit = min(population.spread_misfit, population.ratio_misfit)
    return max(misfit - population.chance_misfit, 0.0)


@kernel
def _misfit(own: float, typical: float) -> float:
    """About the square of their log ratio, but bounded."""
    return (2 * (own - typical) / (own + typical)) ** 2 if own != typical else 0.0
