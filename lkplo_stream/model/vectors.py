"""Arithmetic on one row at a time, in loops that compile to vector instructions.

A matrix's rows are taken `STEP` at a time, so their number is padded to a multiple of that.
"""

from __future__ import annotations

import math

import numpy as np

from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.compiled import vector_kernel

STEP = 4

_LN_2 = math.log(2)
_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))  # of exp, to 1e-17
_LOWEST = -100.0  # an exponent that is as good as minus infinity
_EXPONENT_BIAS = 2.0**52 + 1023  # puts a float's exponent into the lowest bits of the sum


@vector_kernel
def mix_rows(weights: Floats, matrix: Floats, out: Floats) -> None:
    """out = weights @ matrix, for a matrix that is wide."""
    for j in range(matrix.shape[1]):
        out[j] = 0
    for group in range(len(matrix) // STEP):
        i = STEP * group
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(matrix.shape[1]):
            pair = a * matrix[i, j] + b * matrix[i + 1, j]
            out[j] += pair + c * matrix[i + 2, j] + d * matrix[i + 3, j]


@vector_kernel
def dot_rows(matrix: Floats, vector: Floats, out: Floats) -> None:
    """out = matrix @ vector, for a matrix that is wide."""
    for group in range(len(matrix) // STEP):
        i, a, b, c, d = STEP * group, 0.0, 0.0, 0.0, 0.0
        for j in range(matrix.shape[1]):
            a, b = a + matrix[i, j] * vector[j], b + matrix[i + 1, j] * vector[j]
            c, d = c + matrix[i + 2, j] * vector[j], d + matrix[i + 3, j] * vector[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d


@vector_kernel
def squared_norm(vector: Floats) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += vector[j] * vector[j]
    return total


@vector_kernel
def largest_excess(values: Floats, limits: Floats) -> float:
    """How far any value goes beyond its limit, on either side of zero; else 0."""
    largest = 0.0
    for j in range(len(limits)):
        largest = max(largest, abs(values[j]) - limits[j])
    return largest


@vector_kernel
def lower_by(values: Floats, amounts: Floats) -> float:
    """Subtracts in place. Returns the largest that is left."""
    largest = values[0] - amounts[0]
    for j in range(len(amounts)):
        values[j] -= amounts[j]
        largest = max(largest, values[j])
    return float(largest)


@vector_kernel
def exponentiate(values: Floats, factor: float, term: float) -> None:
    """exp(factor * value + term) in place, held to at most 1. The library's is not vectorised."""
    for j in range(len(values)):
        x = min(max(factor * values[j] + term, _LOWEST), 0.0)
        doublings = np.rint(x * (1 / _LN_2))
        rest, series = x - doublings * _LN_2, 0.0
        for coefficient in _SERIES:
            series = series * rest + coefficient
        bits = np.float64(doublings + _EXPONENT_BIAS).view(np.int64) << 52
        values[j] = series * np.int64(bits).view(np.float64)
