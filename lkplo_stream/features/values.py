"""Values as numbers and as categories. NaN stands for one that is missing or of the wrong type."""

from __future__ import annotations

import math
import zlib
from typing import Any

import numpy as np

from lkplo_stream.arrays import Floats

_TRUTH = {"true": 1.0, "false": 0.0}

MAX_CATEGORY = 256
"""Characters that tell two categories apart."""


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in ("", "nan")
    return value is None or (isinstance(value, float) and math.isnan(value))


def category(value: object) -> str | None:
    if is_missing(value) or isinstance(value, dict | list | tuple):
        return None
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip()[:MAX_CATEGORY]


def codes(values: list[Any]) -> Floats:
    """Each category as a hash of its text, which needs no table and so no memory."""
    texts = [category(value) for value in values]
    hashes = {text: zlib.crc32(text.encode(errors="replace")) for text in set(texts) if text}
    return np.array([hashes[text] if text else math.nan for text in texts], dtype=float)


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
