"""Decision boundaries on the paper's three synthetic sets: its scoring beside ours.

The paper gives no recipe for these sets, so they are drawn here after its descriptions.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from sklearn.datasets import make_moons
from sklearn.metrics import roc_auc_score

from benchmarks.common import arguments
from lkplo_stream import ModelConfig
from lkplo_stream.model import tuning
from lkplo_stream.model.fitting import fit_model
from lkplo_stream.numerics.arrays import Floats, Mask, squared_distances

INLIERS, OUTLIERS, EDGE = 600, 40, 3.0


def three_gaussians(rng: np.random.Generator) -> tuple[Floats, Floats]:
    centres = np.array([[-1.6, -1.2], [1.6, -1.0], [0, 1.5]])
    inliers = centres[rng.integers(3, size=INLIERS)] + 0.28 * rng.normal(size=(INLIERS, 2))
    return inliers, strays(inliers, OUTLIERS, rng)


def inside_outside(rng: np.random.Generator) -> tuple[Floats, Floats]:
    angle = rng.uniform(0, 2 * np.pi, INLIERS)
    ring = 1.7 * np.c_[np.cos(angle), np.sin(angle)] + 0.09 * rng.normal(size=(INLIERS, 2))
    clump = 0.12 * rng.normal(size=(OUTLIERS // 2, 2))
    return ring, np.r_[clump, strays(ring, OUTLIERS // 2, rng)]


def moons(rng: np.random.Generator) -> tuple[Floats, Floats]:
    points, _ = make_moons(INLIERS, noise=0.05, random_state=int(rng.integers(2**31)))
    inliers = (points - [0.5, 0.25]) * [1.5, 2]
    return inliers, strays(inliers, OUTLIERS, rng)


def strays(inliers: Floats, count: int, rng: np.random.Generator) -> Floats:
    points = rng.uniform(-0.9 * EDGE, 0.9 * EDGE, (20 * count, 2))
    return points[squared_distances(points, inliers).min(axis=1) > 0.3**2][:count]


def labelled(inliers: Floats, outliers: Floats) -> tuple[Floats, Mask]:
    return np.r_[inliers, outliers], np.arange(len(inliers) + len(outliers)) >= len(inliers)


def panel(
    axes: Axes, config: ModelConfig, train: tuple[Floats, Mask], test: tuple[Floats, Mask]
) -> None:
    rows, is_outlier = train
    score = fit_model(rows, config, np.random.default_rng(0)).outlyingness
    x, y = np.meshgrid(*[np.linspace(-EDGE, EDGE, 240)] * 2)
    field, on_rows = score(np.c_[x.ravel(), y.ravel()]).reshape(x.shape), score(rows)
    ranks = field.ravel().argsort().argsort().reshape(x.shape)
    axes.contourf(x, y, np.where(field > field.min(), ranks, 0), 12, cmap="Blues", alpha=0.7)
    boundary = np.quantile(on_rows, 1 - is_outlier.mean())
    axes.contour(x, y, field, [boundary], colors="darkorange", linestyles="dashed")
    axes.scatter(*rows[~is_outlier].T, s=3, color="0.25")
    axes.scatter(*rows[is_outlier].T, s=16, color="crimson", marker="x")
    auc = roc_auc_score(test[1], score(test[0]))
    axes.set(xticks=[], yticks=[], aspect="equal", xlabel=f"ROC AUC {auc:.3f} on a fresh draw")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--output", type=Path, default=Path("docs/images/boundaries.png"))
    output = parser.parse_args().output
    sets = {"Three Gaussians": three_gaussians, "Inside-outside": inside_outside, "Moons": moons}
    figure, grid = plt.subplots(2, 3, figsize=(10.5, 7.6), layout="constrained")
    rng, paper = np.random.default_rng(0), ModelConfig(scoring="paper", n_landmarks=None)
    for (title, draw), (top, bottom) in zip(sets.items(), grid.T, strict=True):
        train, test = labelled(*draw(rng)), labelled(*draw(rng))
        best, _ = tuning.search(
            *train, tuning.suggest_for(paper), tuning.fit_and_score_for(paper, 0)
        )
        panel(top, replace(paper, **best), train, test)
        panel(bottom, ModelConfig(), train, test)
        top.set_title(title)
    grid[0, 0].set_ylabel("The paper's scoring, tuned on the labels")
    grid[1, 0].set_ylabel("Guarded scoring, default settings, no labels")
    figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main()
