"""Ten public streams, beside four peers: score then learn, in file order, with default settings."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from krcf import RandomCutForest
from river import anomaly, preprocessing
from river.compose import Pipeline
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks.common import arguments, data_sets, load, print_table
from lkplo_stream import Detector, DetectorConfig, ModelConfig
from lkplo_stream.numerics.arrays import Floats

WARMUP = DetectorConfig.warmup


def lkplo(rows: Floats, seed: int) -> Floats:
    return Detector(DetectorConfig(seed=seed)).process(rows).scores


def untrimmed(rows: Floats, seed: int) -> Floats:
    return Detector(DetectorConfig(seed=seed, model=ModelConfig(trim=0))).process(rows).scores


def isolation_forest(rows: Floats, seed: int) -> Floats:
    """Fitted on the last 2,048 rows, every 1,024."""
    scores = np.zeros(len(rows))
    for start in range(WARMUP, len(rows), 1_024):
        forest = IsolationForest(random_state=seed).fit(rows[max(0, start - 2_048) : start])
        scores[start : start + 1_024] = -forest.score_samples(rows[start : start + 1_024])
    return scores


def random_cut_forest(rows: Floats, seed: int, shingle_size: int = 1) -> Floats:
    shape = {"num_trees": 50, "sample_size": 256, "lambda": 1e-4, "shingle_size": shingle_size}
    forest = RandomCutForest({"dimensions": rows.shape[1], "random_seed": seed, **shape})
    scores = []
    for row in rows.tolist():
        scores.append(forest.score(row))
        forest.update(row)
    return np.array(scores)


def loda(rows: Floats, seed: int) -> Floats:
    return river_scores(preprocessing.StandardScaler() | anomaly.LODA(seed=seed), rows)


def half_space_trees(rows: Floats, seed: int) -> Floats:
    return river_scores(preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=seed), rows)


def river_scores(pipeline: Pipeline, rows: Floats) -> Floats:
    scores = []
    for row in rows.tolist():
        event = dict(enumerate(row))
        scores.append(pipeline.score_one(event))
        pipeline.learn_one(event)
    return np.array(scores)


DETECTORS: dict[str, Callable[[Floats, int], Floats]] = {
    "LKPLO": lkplo,
    "Isolation Forest": isolation_forest,
    "Random Cut Forest": random_cut_forest,
    "LODA": loda,
    "Half-Space Trees": half_space_trees,
    "LKPLO untrimmed": untrimmed,
}


def measure(name: str, path: Path, seed: int) -> list[float]:
    """ROC AUC and average precision; then precision, recall, F1 and the normal share flagged."""
    rows, labels = load(path)
    scores, labels = DETECTORS[name](rows, seed)[WARMUP:], labels[WARMUP:]
    flagged = scores > DetectorConfig().threshold  # means something for LKPLO alone
    caught = (flagged & labels).sum()
    return [
        roc_auc_score(labels, scores),
        average_precision_score(labels, scores),
        caught / max(flagged.sum(), 1),
        caught / labels.sum(),
        2 * caught / (flagged.sum() + labels.sum()),
        flagged[~labels].mean(),
    ]


def main() -> None:
    parser = arguments(__doc__, "the streams, as NAME.csv.gz with the label last")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    paths = data_sets(options.data)
    names = [name for name in DETECTORS if name.startswith("LKPLO") or not options.no_peers]
    jobs = list(product(names, paths.values(), range(options.seeds)))
    with ProcessPoolExecutor(options.jobs) as pool:
        results = np.array(list(pool.map(measure, *zip(*jobs, strict=True))))
    results = results.reshape(len(names), len(paths), options.seeds, -1).mean(axis=2)
    results = np.concatenate([results, results.mean(axis=1, keepdims=True)], axis=1)

    streams = [*paths, "Mean"]
    ranking = [
        [stream, *(f"{auc:.3f} / {precision:.3f}" for auc, precision in results[:, i, :2])]
        for i, stream in enumerate(streams)
    ]
    print_table("ROC AUC / average precision", ["Stream", *names], ranking)
    verdicts = [
        [stream, *figures[2:5], f"{figures[5]:.2%}"]
        for stream, figures in zip(streams, results[0], strict=True)
    ]
    header = ["Stream", "Precision", "Recall", "F1", "Normal flagged"]
    print_table("LKPLO at the default alert rate", header, verdicts)


if __name__ == "__main__":
    main()
