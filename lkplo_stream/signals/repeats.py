"""How long one key's reading has repeated itself, digit for digit. A noisy one has then frozen."""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.numerics.compiled import clip, kernel
from lkplo_stream.numerics.records import LARGEST_SINGLE, Record, Single

_SURPRISE = 12  # -log10 of the chance of so many repeats, at which a reading has frozen
_FEWEST_REPEATS = 8
_TIMES_LONGEST = 3
_COARSE = 0.5  # a reading that repeats this share of its new values never counts as frozen
# A reading that repeats more than this share does pause at times, so each freeze earns it patience.
_FINE, _PATIENCE = 0.01, 1.5
_FEWEST_CHANGES, _MEMORY = 64, 4_096  # changes of value


class Repeats(Record):
    count: Single  # of the latest value, in a row
    longest: Single  # the most in a row that were no freeze
    changes: Single  # how often the value has changed
    share: Single  # of the new values, those that were repeated at least once
    idle_value: Single  # at which it last froze
    resolution: Single  # the smallest step between two values


@kernel
def frozenness(repeats: Repeats, value: float, count: float) -> float:
    """From 1 up, `count` repeats of this value are more than chance allows.

    Zero, and the value at which it froze before, are taken for a machine that is idle.
    """
    if count < _FEWEST_REPEATS or repeats.changes < _FEWEST_CHANGES:
        return 0.0
    if repeats.share >= _COARSE or _is_idle(repeats, value):
        return 0.0
    by_chance = _SURPRISE / -math.log10(max(repeats.share, 1 / repeats.changes))
    return count / max(_FEWEST_REPEATS, by_chance, _TIMES_LONGEST * repeats.longest)


@kernel
def follow(repeats: Repeats, previous: float, value: float, learns: bool) -> None:
    """Count a repeat, or start the count again. If it `learns`, also note what is usual."""
    step = min(abs(value - previous), LARGEST_SINGLE)
    if learns and step > 0 and not 0 < repeats.resolution < step:
        repeats.resolution = step
    if learns and not repeats.count:
        repeats.changes = min(repeats.changes + 1, _MEMORY)
        repeats.share += ((step == 0) - repeats.share) / repeats.changes
    elif learns and step != 0 and not _is_idle(repeats, previous):
        if frozenness(repeats, previous, repeats.count) < 1:
            repeats.longest = max(repeats.longest, repeats.count)
        else:
            repeats.idle_value = clip(previous, LARGEST_SINGLE)
            repeats.longest *= _PATIENCE if repeats.share > _FINE else 1
    repeats.count = repeats.count + 1 if step == 0 else 0


@kernel
def _is_idle(repeats: Repeats, value: float) -> bool:
    return bool(value == 0 or np.float32(clip(value, LARGEST_SINGLE)) == repeats.idle_value)
