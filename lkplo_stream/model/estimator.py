"""LKPLO as a scikit-learn outlier detector."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from lkplo_stream.config import Auto, Direction, Kernel, Loss, ModelConfig, Scoring
from lkplo_stream.model.fitting import fit_model
from lkplo_stream.numerics.arrays import Floats


class LKPLO(OutlierMixin, BaseEstimator):  # type: ignore[misc]  # scikit-learn has no types
    """Localized Kernel Projection Outlyingness (Tamamori), for a table of rows.

    Rows are mapped by kernel PCA and split by k-means. A row's outlyingness is its largest loss
    over a set of directions within its nearest cluster, weighted against the cluster's size.

    The paper's formula takes far points, and dense clumps of outliers, for normal. The default
    scoring guards against both. It cannot tell a small clump of outliers from a small normal group
    that stands apart: where the training rows are known to be clean, pass ``trim=0``.

    Parameters
    ----------
    n_clusters : int or "auto"
        The paper's K. "auto" averages over a coarse and a fine clustering, sized by the rows.
    gamma : float or "auto"
        Of the RBF kernel, on the scaled columns. "auto" follows the median distance.
    n_components : int or "auto"
        The paper's q. "auto" follows the explained variance.
    loss : "svm", "robust_z" or "logistic"
    margin : float
        The paper's c: the "svm" loss is zero within this many MADs of a cluster's centre.
    n_landmarks : int or None
        Rows that the Nyström approximation keeps. None is the exact kernel, up to 10,000 rows.
    scoring : "guarded" or "paper"
        "paper" is the paper's formula with nothing added.
    kernel : "rbf" or "none"
        "none" skips kernel PCA, as the paper's linear baselines do.
    directions : sequence of "random", "axes", "one_point" and "two_points"
    standardize : bool
        Whether to put the columns on one scale first.
    trim : float
        Guarded scoring only: about this share of the oddest training rows is left out of the fit.
    residual_weight : float
        Guarded scoring only: from 0 to 1, how much it counts that a row is unlike every training
        row, against how odd it is within its cluster.
    contamination : float
        The share of the training rows that `predict` calls outliers, up to 0.5.
    random_state : int, RandomState or None

    Attributes
    ----------
    offset_ : float
        `decision_function` is `score_samples` less this.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if the columns had names.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from lkplo_stream import LKPLO
    >>> X, _ = make_moons(500, noise=0.05, random_state=0)
    >>> model = LKPLO(random_state=0).fit(X)
    >>> model.predict([[0, 1], [0, 0.7], [50, 50]]).tolist()  # on a moon, between them, far off
    [1, -1, -1]
    """

    def __init__(
        self,
        *,
        n_clusters: int | Auto = ModelConfig.n_clusters,
        gamma: float | Auto = ModelConfig.gamma,
        n_components: int | Auto = ModelConfig.n_components,
        loss: Loss = ModelConfig.loss,
        margin: float = ModelConfig.margin,
        n_landmarks: int | None = ModelConfig.n_landmarks,
        scoring: Scoring = ModelConfig.scoring,
        kernel: Kernel = ModelConfig.kernel,
        directions: Sequence[Direction] = ModelConfig.directions,
        standardize: bool = ModelConfig.standardize,
        trim: float = ModelConfig.trim,
        residual_weight: float = ModelConfig.residual_weight,
        contamination: float = 0.1,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.gamma = gamma
        self.n_components = n_components
        self.loss = loss
        self.margin = margin
        self.n_landmarks = n_landmarks
        self.scoring = scoring
        self.kernel = kernel
        self.directions = directions
        self.standardize = standardize
        self.trim = trim
        self.residual_weight = residual_weight
        self.contamination = contamination
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Fit on rows (n, d). `y` is ignored."""
        settings = self.get_params()
        contamination, random_state = settings.pop("contamination"), settings.pop("random_state")
        config = ModelConfig(**settings)
        if not isinstance(contamination, Real) or not 0 < float(contamination) <= 0.5:
            raise ValueError(
                f"contamination must be above 0 and at most 0.5, got {contamination!r}"
            )
        rows = validate_data(self, X, dtype=np.float64, order="C", ensure_min_samples=2)
        rng = np.random.default_rng(check_random_state(random_state).randint(2**31))
        self._model = fit_model(rows, config, rng)
        self.offset_ = float(np.quantile(-self._model.outlyingness(rows), float(contamination)))
        return self

    def score_samples(self, X: ArrayLike) -> Floats:
        """The opposite of each row's outlyingness: lower is more abnormal."""
        check_is_fitted(self, "offset_")
        return -self._model.outlyingness(validate_data(self, X, dtype=np.float64, reset=False))

    def decision_function(self, X: ArrayLike) -> Floats:
        """Negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> NDArray[np.int_]:
        """-1 for outliers, 1 for inliers."""
        return np.where(self.decision_function(X) < 0, -1, 1)
