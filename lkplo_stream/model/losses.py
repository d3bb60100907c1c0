"""The paper's three losses, each already maximised over the directions.

All take the projections (n, u) of rows centred on a cluster's mean, and that cluster's median and
MAD along each direction (u,). All return (n,).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import Loss


def svm(projections: Floats, median: Floats, mad: Floats, margin: float) -> Floats:
    """How far a row lies beyond `margin` MADs from the centre; zero inside."""
    return np.asarray((np.abs(projections) - margin * mad).max(axis=1, initial=0))


def robust_z(projections: Floats, median: Floats, mad: Floats, margin: float) -> Floats:
    """The Stahel-Donoho outlyingness: MADs from the median."""
    return np.asarray((np.abs(projections - median) / mad).max(axis=1))


def logistic(projections: Floats, median: Floats, mad: Floats, margin: float) -> Floats:
    """log(1 + exp(z)). The paper's is one-sided, so each direction is taken with both signs."""
    return np.asarray(np.logaddexp(0, np.abs(projections - median).max(axis=1)))


LOSSES: dict[Loss, Callable[[Floats, Floats, Floats, float], Floats]] = {
    "svm": svm,
    "robust_z": robust_z,
    "logistic": logistic,
}
