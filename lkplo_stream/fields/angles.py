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
_ANGLE_WORDS = {"angle", "heading", "azimuth", "yaw", "compass"}
# These count only at the end of a name, since `bearing_temp` is no angle.
_ANGLE_LAST_WORDS = {"course", "direction", "dir", "winddir", "bearing"}
_DEGREES, _RADIANS = {"deg", "degree", "degrees"}, {"rad", "radians"}
_FEWEST_WRAPS = 2
# An angle's steps, also those that wrap around, are mostly below this share of a turn.
_SHORT_STEP = 0.1


def angle_unit(
    name: str, numbers: Floats, keys: Sequence[str | None]
) -> Literal["degrees", "radians"] | None:
    """The field's unit if it is an angle, or else None.

    It is an angle if its values fit on a circle, and either its name says so or it has been seen to
    wrap around, as from 359 to 0.
    """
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
    is_named = _ANGLE_WORDS.intersection(nouns) or _ANGLE_LAST_WORDS.intersection(nouns[-1:])
    if is_named and (not is_small or _RADIANS.intersection(words)):
        return unit
    steps = (abs(after - before) / turn for before, after in steps_by_key(numbers, keys))
    turns = np.array([step for step in steps if step <= 1])
    wraps, others = 1 - turns[turns > 1 - _SHORT_STEP], turns[turns < _SHORT_STEP]
    between = int(((turns > 2 * _SHORT_STEP) & (turns < 1 - 2 * _SHORT_STEP)).sum())
    if len(wraps) < max(_FEWEST_WRAPS, 10 * between) or not len(others):
        return None
    # A load that switches between 0 and 350 also seems to wrap, but not by an ordinary step.
    return unit if np.median(wraps) <= 2 * np.quantile(others, 0.9) else None
