"""The trimmed mean of a key's last few values, for many events at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from lkplo_stream.arrays import Floats

_DEEPEST_NETWORK = 16  # beyond this, and for a few events, sorting is the faster
_FEWEST_FOR_NETWORK = 512  # values


def trimmed_mean(past: Sequence[Floats]) -> Floats:
    """Of arrays (n, f), one for each step back. Without the extremes, so a spike leaves no wake.

    Where there are gaps, it is the median of what there is.
    """
    depth = len(past)
    if depth <= _DEEPEST_NETWORK and past[0].size >= _FEWEST_FOR_NETWORK:
        ordered = _by_network(past)
    else:
        ordered = list(np.sort(past, axis=0))
    kept = ordered[depth // 4 : depth - depth // 4]
    mean: Floats = sum(kept[1:], kept[0]) / len(kept)
    if (short := np.isnan(ordered[-1])).any():  # a sort puts NaN last, and a network everywhere
        partial = np.sort([step[short] for step in past], axis=0)
        middle = ((~np.isnan(partial)).sum(axis=0) - 1) // 2
        mean[short] = partial[middle, np.arange(partial.shape[1])]
    return mean


def _by_network(past: Sequence[Floats]) -> list[Floats]:
    """numpy sorts each short run by itself. A sorting network does all of them in each step."""
    ordered, spare = list(np.array(past)), np.empty_like(past[0])
    for low, high in _network(len(past)):
        one, other = ordered[low], ordered[high]
        ordered[low], spare = np.minimum(one, other, out=spare), one
        np.maximum(one, other, out=other)
    return ordered


@cache
def _network(size: int) -> list[tuple[int, int]]:
    """The pairs that Batcher's merge exchange compares."""

    def pairs() -> Iterator[tuple[int, int]]:
        top = run = 1 << (size - 1).bit_length() >> 1
        while run:
            rest, side, gap = top, 0, run
            while gap:
                yield from ((i, i + gap) for i in range(size - gap) if i & run == side)
                rest, side, gap = rest // 2, run, rest - run
            run //= 2

    return list(pairs())
