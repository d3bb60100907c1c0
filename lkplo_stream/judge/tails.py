"""Calibration in a series: how rare a raw score is, among those that its key has had.

Each key counts its raw scores in a small histogram. One more histogram counts those of all keys,
and is the prior of each. So a quiet key is not judged by its noisy neighbours' bursts.
"""

from __future__ import annotations

import math
from typing import Annotated

from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.compiled import kernel
from lkplo_stream.numerics.records import Record, Single

BINS, BIN_WIDTH = 48, 0.075

FOREIGN = 5.5
"""A higher score is not counted, so that a distinct fault stays flagged however often it comes."""

_FEWEST, _FEWEST_FOR_GOOD = 200, 1_000  # raw scores to calibrate on
_PRIOR = 500  # events that the histogram of all keys is worth to one key
_MEMORY = 30_000  # events, at which all counts are halved
_BEND = 5.0  # no key has had enough events to bear out a higher score
_FALL = math.exp(-1.5)  # each raw score also stands for a tail that falls by this in each bin


class Tail(Record):
    counts: Annotated[Floats, "<f4", (BINS,)]  # the last bin takes all that lie beyond it too
    total: Single


@kernel
def is_ready(shared: Tail, is_growing: bool) -> bool:
    """A few scores will do for a start, but not if no more of them are to come."""
    return shared.total >= (_FEWEST if is_growing else _FEWEST_FOR_GOOD)


@kernel
def rarity(own: Tail, shared: Tail, raw: float) -> float:
    """-log10 of the share of raw scores that are at least as high. Past 5 it rises slowly."""
    prior, position = _PRIOR / max(shared.total, _PRIOR), raw / BIN_WIDTH
    first = min(math.ceil(position), BINS)
    below = above = 0.0
    for index in range(first):
        below = below * _FALL + own.counts[index] + prior * shared.counts[index]
    for index in range(first, BINS):
        above += own.counts[index] + prior * shared.counts[index]
    as_high = above + below * _FALL ** (position - first + 1)
    score = max(math.log10((own.total + prior * shared.total) / (as_high + 1e-300)), 0.0)
    return score if score < _BEND else _BEND + 2 * math.log1p((score - _BEND) / 2)


@kernel
def count(tail: Tail, raw: float, weight: float) -> None:
    tail.counts[min(int(raw / BIN_WIDTH + 0.5), BINS - 1)] += weight
    tail.total += weight
    if tail.total >= _MEMORY:
        tail.total /= 2
        for index in range(BINS):
            tail.counts[index] /= 2


@kernel
def discount(own: Tail, shared: Tail, share: float) -> None:
    """Forget that share of a key's counts in both histograms, but keep enough to calibrate on."""
    if own.total > 2 * _FEWEST:
        share = min(share, 1 - 2 * _FEWEST / own.total)
        own.total = shared.total = 0.0
        for index in range(BINS):
            shared.counts[index] = max(shared.counts[index] - share * own.counts[index], 0.0)
            own.counts[index] *= 1 - share
            own.total, shared.total = (
                own.total + own.counts[index],
                shared.total + shared.counts[index],
            )
