"""Values as numbers. NaN stands for a value that is missing or is no number."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lkplo_stream.arrays import Floats

_TRUTH = {"true": 1.0, "false": 0.0}


def number(value: Any) -> float:
    """Numbers, booleans, and either of them sent as text."""
    try:
        return float(value)
    except OverflowError:  # a whole number of hundreds of digits
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        return _TRUTH.get(value.strip().lower(), math.nan) if isinstance(value, str) else math.nan


def numbers(values: list[Any]) -> Floats:
    """`number` of each value, in one call where they are all well-behaved."""
    try:
        return np.fromiter(values, dtype=float, count=len(values))
    except (TypeError, ValueError, OverflowError):
        return np.array([number(value) for value in values])
