"""Tells angles from other numbers: after 359 degrees comes 0, and that is no jump."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from lkplo_stream.fields.counters import steps_by_key
from lkplo_stream.numerics.arrays import Floats

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ANYWHERE = {"angle", "heading", "azimuth", "yaw", "compass"}
_AT_THE_END = {"course", "direction", "dir", "winddir", "bearing"}  # unlike `bearing_temp`
_DEGREES, _RADIANS = {"deg", "degree", "degrees"}, {"rad", "radians"}
_FEWEST_WRAPS = 2
_NEAR = 0.1  # of a turn: a step across the seam is shorter than this, and so are most others


def angle_unit(
    name: str, numbers: Floats, keys: Sequence[str | None]
) -> Literal["degrees", "radians"] | None:
    """By its name, or because it has been seen to step across the seam of a circle."""
    is_known = np.isfinite(numbers)
    if not is_known.any():
        return None
    low, high = np.quantile(numbers[is_known], [0.02, 0.98], method="nearest")
    is_small = max(-low, high) <= 2 * math.pi
    turn = 2 * math.pi if is_small else 360
    if not ((low >= 0 and high <= turn) or max(-low, high) <= turn / 2 + 1e-3):
        return None
    unit: Literal["degrees", "radians"] = "radians" if is_small else "degrees"
    words = [word.lower() for word in _WORD.findall(name)]
    nouns = [word for word in words if word not in _DEGREES | _RADIANS]
    is_named = _ANYWHERE.intersection(nouns) or _AT_THE_END.intersection(nouns[-1:])
    if is_named and (not is_small or _RADIANS.intersection(words)):
        return unit
    steps = (abs(after - before) / turn for before, after in steps_by_key(numbers, keys))
    turns = np.array([step for step in steps if step <= 1])
    wraps, others = 1 - turns[turns > 1 - _NEAR], turns[turns < _NEAR]
    between = int(((turns > 2 * _NEAR) & (turns < 1 - 2 * _NEAR)).sum())
    if len(wraps) < max(_FEWEST_WRAPS, 10 * between) or not len(others):
        return None
    # A load that switches between 0 and 350 leaps the seam; an angle takes an ordinary step.
    return unit if np.median(wraps) <= 2 * np.quantile(others, 0.9) else None
