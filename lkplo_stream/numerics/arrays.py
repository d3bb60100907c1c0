"""Array types and the few array helpers that several layers share."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

LARGEST = 1e70
"""Values are clipped here, infinity too, so that sums of their squares stay finite."""


class Immutable:
    """Base of frozen dataclasses whose arrays are read-only too, in whichever process they land."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if isinstance(value := getattr(self, field.name), np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()


def squared_norms(rows: Floats) -> Floats:
    """The squared length of each row: (n, d) -> (n,)."""
    norms: Floats = np.einsum("ij,ij->i", rows, rows)
    return norms


def squared_distances(rows: Floats, others: Floats) -> Floats:
    """Squared Euclidean distances between two sets of rows: (n, d), (m, d) -> (n, m)."""
    distances = rows @ (-2 * others.T)
    distances += squared_norms(others)
    distances += squared_norms(rows)[:, None]
    np.maximum(distances, 0, out=distances)  # rounding can take a zero just below it
    return distances


def sample(rows: Floats, count: int, rng: np.random.Generator) -> Floats:
    """At most `count` of the rows, drawn without replacement."""
    return rows[rng.permutation(len(rows))[:count]]
