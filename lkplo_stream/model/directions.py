"""The projection directions along which outlyingness in a cluster is measured."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lkplo_stream.config import Direction, Scoring
from lkplo_stream.numerics.arrays import Floats, squared_norms

PER_KIND: dict[Scoring, int] = {"paper": 100, "guarded": 32}
"""How many directions of each drawn kind. The paper names the kinds but gives no counts.

Guarded scoring also finds the sharpest direction outright, so it can do with fewer.
"""


def draw(
    members: Floats, kinds: Sequence[Direction], each: int, rng: np.random.Generator
) -> Floats:
    """Unit vectors (u, q) for a cluster whose members (n, q) are centred on its mean."""
    count, width = members.shape

    def points() -> Floats:
        return members[rng.integers(count, size=each)]

    by_kind = {
        "random": rng.normal(size=(each, width)),
        "axes": np.eye(width),
        "one_point": points(),
        "two_points": points() - points(),
    }
    vectors = np.vstack([vectors for kind, vectors in by_kind.items() if kind in kinds])
    lengths = np.sqrt(squared_norms(vectors))
    usable = lengths > 1e-12  # a point on the centre, or a pair of equal points, points nowhere
    if not usable.any():
        return np.eye(width)
    return np.asarray(vectors[usable] / lengths[usable, None])
