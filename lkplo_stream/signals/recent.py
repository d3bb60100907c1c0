"""Each key's last few values, from which LKPLO gets a previous value and a recent mean.

They are kept as an array (key, field, oldest to newest), with NaN where there is none.
"""

from __future__ import annotations

import math

from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.compiled import kernel, vector_kernel


@kernel
def push(recent: Floats, slot: int, field: int, value: float) -> None:
    for index in range(recent.shape[2] - 1):
        recent[slot, field, index] = recent[slot, field, index + 1]
    recent[slot, field, -1] = value


@kernel
def sort(recent: Floats, slot: int, ordered: Floats, spare: Floats) -> None:
    """Write a key's values into `ordered` (depth + 1, field), rising, with gaps last as infinity.

    It is an insertion sort of all fields at once, with no branch to mispredict. `spare` is scratch
    space of the same shape.
    """
    depth, fields = recent.shape[2], ordered.shape[1]
    for field in range(fields):
        ordered[depth, field] = math.inf
        for step in range(depth):
            value = recent[slot, field, step]
            spare[step, field] = math.inf if math.isnan(value) else value
            ordered[step, field] = -math.inf
    for step in range(depth - 1, -1, -1):
        for index in range(step, depth):
            _clip_between(spare[step], ordered[index], ordered[index + 1])


@vector_kernel
def _clip_between(values: Floats, lower: Floats, higher: Floats) -> None:
    """Clip each value to lie between `lower` and `higher`, and write the result into `lower`."""
    for field in range(len(values)):
        lower[field] = min(max(lower[field], values[field]), higher[field])


@kernel
def trimmed_mean(ordered: Floats, field: int) -> float:
    """The mean without the outer quarters, so a spike leaves no wake. With gaps, the median."""
    depth = count = len(ordered) - 1
    while count and ordered[count - 1, field] == math.inf:
        count -= 1
    if count < depth or not count:
        return float(ordered[(count - 1) // 2, field]) if count else math.nan
    total = 0.0
    for index in range(depth // 4, depth - depth // 4):
        total += ordered[index, field]
    return total / (depth - 2 * (depth // 4))
