"""The paper's three losses, each already maximised over the directions.

All take the projections (u, n) of rows centred on a cluster's mean, and that cluster's median and
MAD along each direction (u,). All return (n,), and may overwrite the projections.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lkplo_stream.config import Loss
from lkplo_stream.numerics.arrays import Floats


def svm(projections: Floats, median: Floats, mad: Floats, margin: float) -> Floats:
    """How far a row lies beyond `margin` MADs from the centre; zero inside."""
    np.abs(projections, out=projections)
    projections -= (margin * mad)[:, None]
    return np.asarray(np.maximum.reduce(projections, initial=0))


def robust_z(projections: Floats, median: Floats, mad: Floats, margin: float) -> Floats:
    """The Stahel-Donoho outlyingness: MADs from the median."""
    return np.asarray((np.abs(projections - median[:, None]) / mad[:, None]).max(axis=0))


def logistic(projections: Floats, median: Floats, mad: Floats, margin: float) -> Floats:
    """The logistic loss, log(1 + exp(z)).

    The paper's is one-sided, so each direction is taken with both signs.
    """
    return np.asarray(np.logaddexp(0, np.abs(projections - median[:, None]).max(axis=0)))


LOSSES: dict[Loss, Callable[[Floats, Floats, Floats, float], Floats]] = {
    "svm": svm,
    "robust_z": robust_z,
    "logistic": logistic,
}
