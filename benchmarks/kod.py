"""Kernel Outlier Detection, after arXiv 2506.22994.

A reconstruction, not the authors' code: docs/benchmarks.md says which parts could be checked.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.decomposition import PCA
from sklearn.kernel_approximation import Nystroem
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, normalize

from lkplo_stream.numerics.arrays import Floats

VARIANCE_KEPT = 0.99
DIRECTIONS = 1_000  # of each kind, at most
MAD_FLOOR = 0.2  # times the median MAD of the random directions


def outlyingness(
    train: Floats,
    test: Floats,
    *,
    gamma_factor: float = 1.0,
    n_landmarks: int | None = None,
    seed: int = 0,
) -> Floats:
    """A score for each row of `test` (m, d), after fitting on `train` (n, d). About 1 is usual.

    `gamma_factor` multiplies the median rule's gamma. Without `n_landmarks` the kernel is exact.
    A new row can score low if it is odd only along components that the kernel PCA dropped.
    """
    scale = StandardScaler().fit(train).transform
    train, test = scale(train), scale(test)
    embedding = kernel_pca(train, gamma_factor, n_landmarks, seed)
    train, test = embedding.fit_transform(train), embedding.transform(test)

    kinds = directions(train, np.random.default_rng(seed))
    floor = MAD_FLOOR * np.median(median_and_mad(kinds["random"] @ train.T)[1])
    scores = []
    for kind in kinds.values():
        seen, new = kind @ train.T, kind @ test.T
        median, mad = median_and_mad(seen)
        mad = np.maximum(mad, max(floor, 1e-12))  # the floor is 0 if most rows are the same
        usual = np.median((np.abs(seen - median) / mad).max(axis=0))
        scores.append((np.abs(new - median) / mad).max(axis=0) / (usual or 1))
    return np.max(scores, axis=0)


def kernel_pca(rows: Floats, gamma_factor: float, n_landmarks: int | None, seed: int) -> Pipeline:
    """Not yet fitted. With every row as a landmark, Nyström's map is exact."""
    squared = pdist(rows, "sqeuclidean")
    gamma = gamma_factor / (2 * np.median(squared[squared > 0]))
    landmarks = min(n_landmarks or len(rows), len(rows))
    return make_pipeline(
        Nystroem(gamma=gamma, n_components=landmarks, random_state=seed),
        PCA(VARIANCE_KEPT, svd_solver="covariance_eigh"),
    )


def directions(points: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Four kinds, each as unit rows (k, q), for `points` (n, q)."""
    count, width = points.shape
    first, second = rng.integers(count, size=(2, DIRECTIONS))
    kinds = {
        "one point": rng.permutation(points)[:DIRECTIONS] - spatial_median(points),
        "two points": points[first] - points[second],
        "axes": np.eye(width),
        "random": rng.normal(size=(DIRECTIONS, width)),
    }
    # Two equal points give a row of zeros, which stays so and scores 0.
    return {name: normalize(vectors) for name, vectors in kinds.items()}


def spatial_median(points: Floats) -> Floats:
    """The point with the least total distance to `points`, by Weiszfeld's iteration."""
    centre = points.mean(axis=0)
    for _ in range(30):
        weights = 1 / np.maximum(np.linalg.norm(points - centre, axis=1), 1e-12)
        centre = weights @ points / weights.sum()
    return centre


def median_and_mad(projections: Floats) -> tuple[Floats, Floats]:
    """Both (k, 1), for `projections` (k, n)."""
    median = np.median(projections, axis=1, keepdims=True)
    return median, np.median(np.abs(projections - median), axis=1, keepdims=True)
