"""What each addition to the paper's formula buys: default settings, with one taken away at a time.

The paper's 5 folds, the outliers left in the training rows, no tuning, three seeds.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler

from benchmarks.common import arguments, data_sets, load, print_table
from lkplo_stream import ModelConfig
from lkplo_stream.model import model
from lkplo_stream.model.clusters import Clustering
from lkplo_stream.model.fitting import fit_model
from lkplo_stream.numerics.arrays import Floats

Variant = Callable[[Floats, Floats, int], Floats]


def fitted(train: Floats, seed: int, **settings: Any) -> model.Model:
    return fit_model(train, ModelConfig(**settings), np.random.default_rng(seed))


def with_settings(**settings: Any) -> Variant:
    return lambda train, test, seed: fitted(train, seed, **settings).outlyingness(test)


def no_far_guard(train: Floats, test: Floats, seed: int) -> Floats:
    return replace(fitted(train, seed), reach=np.inf).outlyingness(test)


def no_sharpest_direction(train: Floats, test: Floats, seed: int) -> Floats:
    measure = Clustering.measure
    with patch.object(Clustering, "measure", lambda *given: measure(*given)._replace(sharpest=0)):
        return fitted(train, seed).outlyingness(test)


def full_size_weight(train: Floats, test: Floats, seed: int) -> Floats:
    with patch.object(model, "_SIZE_POWER", 1):
        return fitted(train, seed).outlyingness(test)


def plain_scaling(train: Floats, test: Floats, seed: int) -> Floats:
    scale = StandardScaler().fit(train).transform
    return fitted(scale(train), seed, standardize=False).outlyingness(scale(test))


VARIANTS: dict[str, Variant] = {
    "Guarded": with_settings(),
    "without the far-point guard": no_far_guard,
    "without the residual": with_settings(residual_weight=0),
    "without the sharpest direction": no_sharpest_direction,
    "without trimming": with_settings(trim=0),
    "with the paper's size weight": full_size_weight,
    "with one clustering": with_settings(n_clusters=12),
    "with plain standardising": plain_scaling,
    "The paper's formula": with_settings(scoring="paper"),
}


def far_points(train: Floats, rng: np.random.Generator) -> Floats:
    """1000 of the training rows' sigmas out, in each column that has one and in 50 random ways."""
    sigmas = train.std(axis=0)
    ways = np.r_[np.eye(len(sigmas)), rng.normal(size=(50, len(sigmas)))] * (sigmas > 0)
    ways = ways[ways.any(axis=1)]
    return train.mean(axis=0) + 1000 * sigmas * ways / np.linalg.norm(ways, axis=1)[:, None]


def measure(name: str, path: Path, seed: int) -> list[float]:
    """ROC AUC, average precision, and the share of far points that outrank every inlier."""
    rows, labels = load(path)
    results = []
    for train, test in StratifiedKFold(5, shuffle=True, random_state=42).split(rows, labels):
        far = far_points(rows[train], np.random.default_rng(seed))
        scores, of_far = np.split(VARIANTS[name](rows[train], np.r_[rows, far], seed), [len(rows)])
        ranking = (f(labels[test], scores[test]) for f in (roc_auc_score, average_precision_score))
        results.append([*ranking, np.mean(of_far > scores[~labels].max())])
    return list(np.mean(results, axis=0))


def main() -> None:
    options = arguments(__doc__, "the ten ODDS sets, as NAME.csv.gz, the label last").parse_args()
    jobs = list(product(VARIANTS, data_sets(options.data).values(), range(3)))
    with ProcessPoolExecutor(options.jobs) as pool:
        results = np.array(list(pool.map(measure, *zip(*jobs, strict=True))))
    means = results.reshape(len(VARIANTS), -1, 3).mean(axis=1)
    rows = (
        [name, auc, ap, f"{far:.2%}"] for name, (auc, ap, far) in zip(VARIANTS, means, strict=True)
    )
    header = ["Scoring", "ROC AUC", "Average precision", "Far points on top"]
    print_table("Means over the sets", header, rows)


if __name__ == "__main__":
    main()
