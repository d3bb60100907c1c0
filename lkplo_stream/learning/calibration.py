"""Turns a model's raw outlyingness into -log10 of the chance that a normal event looks that odd.

The sample is every recent event that the model was not fitted on, anomalies included, so nothing
was censored. The hard part is to tell those anomalies from a long natural tail. A natural tail,
however heavy, only ever thins out with distance; a foreign population lies beyond a valley or gap.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import bdtr

from lkplo_stream.model.trimming import COMMON_VALUE
from lkplo_stream.numerics.arrays import Floats, Immutable, Ints

MAX_FOREIGN = 0.2
"""A population larger than this share of the stream is part of the stream."""

_FARTHEST = 4_096  # raw scores are logs, and no float's log is this large
_TIE = 1e-6  # raw scores this close are the same score, whatever rounding did to them
_FEW = 48  # a sample of fewer events has shown so little of its tail that the tail is widened
_TAIL = 60  # the most events that the exponential tail is fitted on
# The least scale of the exponential tail, so that a stream with little spread gets modest scores:
_STEEPEST_TAIL, _STEEPEST_IF_CONSTANT = 0.02, 0.5

# Raw scores are logs of distances, so a width of 0.4 is a distance half as large again.
_VALLEY_WIDTHS, _HILL_WIDTH = (0.4, 0.8), 0.8
_VALLEY_STEP, _VALLEY_REACH = 0.04, 12
_VALLEY_RISE, _VALLEY_CHANCE = 3, 1e-3
_GAP_WIDTH, _GAP_SURPRISE, _GAP_TAIL = 0.35, 12, 0.1


@dataclass(frozen=True)
class Calibration(Immutable):
    """A rising, piecewise linear map that goes on rising past its last knot."""

    knots: Floats  # raw outlyingness
    scores: Floats  # the score at each knot
    decade: float  # past the last knot, the outlyingness that adds 1 to the score
    foreign_share: float  # the share of the sample that was set aside as not normal

    def score(self, raw: Floats) -> Floats:
        return np.asarray(np.interp(raw, *self.line))

    @cached_property
    def line(self) -> tuple[Floats, Floats]:
        """The knots and their scores, with one more that lies beyond any raw score."""
        far = self.scores[-1] + _FARTHEST / self.decade
        return np.append(self.knots, self.knots[-1] + _FARTHEST), np.append(self.scores, far)


def calibrate(raw: Floats, connected_up_to: float = -np.inf) -> Calibration:
    """Fit a calibration on the raw scores (n,) of events that the model has not seen.

    No score up to `connected_up_to` is taken for foreign. Scores climb steeply where the trimmed
    training rows end, which can leave a valley in a tail that has none.
    """
    ordered = np.sort(raw)
    before_cut = len(_before_gap(_before_valley(ordered, connected_up_to)))
    normal = ordered[: max(before_cut, _common_ties(ordered), int((raw <= connected_up_to).sum()))]
    steepest = _STEEPEST_TAIL if np.ptp(normal) > _TIE else _STEEPEST_IF_CONSTANT
    return _fit(normal, _tail_size(len(normal)), steepest, 1 - len(normal) / len(raw))


def _fit(normal: Floats, top: int, steepest: float, foreign_share: float) -> Calibration:
    """Map sorted scores to their ranks, and fit an exponential tail on the `top` few."""
    count = len(normal)
    anchor = normal[count - 1 - top]
    excess = max(float(np.mean(normal[count - top :] - anchor)), steepest)
    excess *= max(_FEW / count, 1.0) ** 0.5

    knots = np.unique(normal[count - _ranks(count, top + 1)])
    # Ties count as at least as odd as each other, so a common value scores low.
    as_odd = count - np.searchsorted(normal, knots - _TIE)
    scores = np.log10(count / as_odd)
    return Calibration(knots + _TIE, scores, excess * np.log(10), foreign_share)


@lru_cache(maxsize=64)
def _ranks(first: int, last: int) -> Ints:
    """The ranks at which the knots are placed, counted from the highest score."""
    return np.geomspace(first, last, 48).round().astype(int)


def _tail_size(count: int) -> int:
    return min(max(count // 10, 8), _TAIL, count - 1)


def _common_ties(ordered: Floats) -> int:
    """In a stream of a few repeated states, how many scores lie up to the oddest common one.

    There is a gap between any two such states, and it does not make one of them foreign.
    """
    ends = np.flatnonzero(np.diff(ordered, append=np.inf) > _TIE) + 1
    if len(ends) > len(ordered) / 4:
        return 0
    return int(ends[np.diff(ends, prepend=0) >= max(3, COMMON_VALUE * len(ordered))].max(initial=0))


def _before_valley(ordered: Floats, connected_up_to: float) -> Floats:
    """The scores below the first stretch that is clearly emptier than one farther out."""
    lowest = max(ordered[int((1 - MAX_FOREIGN) * len(ordered))], connected_up_to)
    starts = lowest + np.arange(0, np.clip(ordered[-1] - lowest, 0, _VALLEY_REACH), _VALLEY_STEP)

    def count(offset: float, width: float) -> Ints:
        edges = np.searchsorted(ordered, [starts + offset, starts + offset + width])
        return np.asarray(edges[1] - edges[0])

    cut = np.inf
    for width in _VALLEY_WIDTHS:
        inside, is_valley = count(0, width), np.zeros(len(starts), dtype=bool)
        for offset in width + _HILL_WIDTH * np.array([0, 0.5, 1, 1.5, 2, 3]):
            # The binomial chance of so few inside, were the hill only `_VALLEY_RISE` times as high.
            share = 1 / (1 + _VALLEY_RISE * _HILL_WIDTH / width)
            is_valley |= bdtr(inside, inside + count(offset, _HILL_WIDTH), share) < _VALLEY_CHANCE
        if is_valley.any():
            first = int(is_valley.argmax())
            emptiest = first + inside[first : first + round(width / _VALLEY_STEP) + 1].argmin()
            cut = min(cut, starts[emptiest] + width / 2)
    return ordered[: np.searchsorted(ordered, cut)]


def _before_gap(ordered: Floats) -> Floats:
    """Cut at the lowest gap that the tail below it would not have leapt.

    This finds what is too few or too scattered to rise from a valley. In an exponential tail the
    gap below the j-th largest value, times j, is itself exponential, with the tail's own scale.
    """
    count, falling = len(ordered), ordered[::-1]
    ranks = np.arange(1, int(MAX_FOREIGN * count) + 1)
    below = min(_tail_size(count), count - 1 - len(ranks))
    sums = np.append(0, np.cumsum(falling[: len(ranks) + below]))
    scale = (sums[ranks + below] - sums[ranks]) / below - falling[ranks + below]
    gaps = falling[ranks - 1] - falling[ranks]
    leaps = (gaps > _GAP_WIDTH) & (ranks * gaps > _GAP_SURPRISE * np.maximum(scale, _GAP_TAIL))
    return ordered[: count - ranks[leaps].max(initial=0)]
