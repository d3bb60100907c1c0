"""The paper's benchmark under its protocol: stratified 5 folds, seed 42, a 75/25 inner split and
50 Optuna trials. Each finished fold is saved, so a stopped run carries on where it was."""

from __future__ import annotations

import json
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import optuna
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

from benchmarks import kod
from benchmarks.common import arguments, data_sets, load, print_table
from lkplo_stream import ModelConfig
from lkplo_stream.model import tuning
from lkplo_stream.numerics.arrays import Floats

SEED, FOLDS = 42, 5
EXACT_UP_TO, LANDMARKS = 1_000, 300  # larger sets use Nyström

MODELS = {
    "SVM-like": ModelConfig(scoring="paper"),
    "Robust-Z": ModelConfig(scoring="paper", loss="robust_z"),
    "Logistic": ModelConfig(scoring="paper", loss="logistic"),
    "KPLO": ModelConfig(scoring="paper", n_clusters=1),
    "PLO": ModelConfig(scoring="paper", n_clusters=1, kernel="none"),
    "Guarded": ModelConfig(),
}
BOTH_READINGS = ["SVM-like", "Guarded", "KOD", "Isolation Forest", "kNN"]
READINGS = {
    "inliers": ["SVM-like", "Robust-Z", "Logistic", "KPLO", "PLO", *BOTH_READINGS[1:]],
    "all rows": BOTH_READINGS,
}

SETS = "arrhythmia cardio glass ionosphere letter optdigits pima vertebral vowels wbc".split()  # noqa: SIM905
_FIGURES = {
    "SVM-like": [0.813, 0.937, 0.881, 0.862, 0.832, 0.922, 0.711, 0.629, 0.906, 0.957],
    "Robust-Z": [0.794, 0.846, 0.878, 0.862, 0.818, 0.888, 0.041, 0.650, 0.904, 0.937],
    "Logistic": [0.790, 0.860, 0.898, 0.812, 0.752, 0.839, 0.688, 0.633, 0.902, 0.931],
    "KOD": [0.782, 0.958, 0.481, 0.877, 0.853, 0.794, 0.697, 0.634, 0.882, 0.927],
    "Isolation Forest": [0.810, 0.926, 0.693, 0.850, 0.663, 0.710, 0.684, 0.395, 0.790, 0.927],
    "kNN": [0.775, 0.892, 0.812, 0.930, 0.910, 0.405, 0.724, 0.344, 0.962, 0.937],
}
_MEANS = dict(zip(_FIGURES, [0.843, 0.823, 0.810, 0.789, 0.745, 0.769], strict=True))
PUBLISHED = {
    **{
        method: dict(zip(SETS, figures, strict=True), Mean=_MEANS[method])
        for method, figures in _FIGURES.items()
    },
    "KPLO": {"vowels": 0.817},
    "PLO": {"vowels": 0.756},
}


def suggest_forest(trial: optuna.Trial) -> tuning.Settings:
    return {
        "n_estimators": trial.suggest_int("n_estimators", 50, 150),
        "max_samples": trial.suggest_float("max_samples", 0.1, 1),
        "max_features": trial.suggest_float("max_features", 0.3, 1),
    }


def rank_forest(settings: tuning.Settings, train: Floats, test: Floats) -> Floats:
    return -IsolationForest(**settings, random_state=SEED).fit(train).score_samples(test)


def suggest_knn(trial: optuna.Trial) -> tuning.Settings:
    return {"k": trial.suggest_int("k", 1, 50), "mean": trial.suggest_categorical("mean", [0, 1])}


def rank_knn(settings: tuning.Settings, train: Floats, test: Floats) -> Floats:
    scale = StandardScaler().fit(train).transform
    distances, _ = (
        NearestNeighbors(n_neighbors=settings["k"]).fit(scale(train)).kneighbors(scale(test))
    )
    return distances.mean(axis=1) if settings["mean"] else distances[:, -1]


PEERS = {"Isolation Forest": (suggest_forest, rank_forest), "kNN": (suggest_knn, rank_knn)}


def suggest_kod(trial: optuna.Trial) -> tuning.Settings:
    return {"gamma_factor": 4.0 ** trial.suggest_int("power", -3, 3)}


def rank_kod(
    settings: tuning.Settings, train: Floats, test: Floats, n_landmarks: int | None
) -> Floats:
    return kod.outlyingness(train, test, **settings, n_landmarks=n_landmarks, seed=SEED)


def once_per_setting(rank: tuning.FitAndScore) -> tuning.FitAndScore:
    """For one search, whose rows stay the same: a repeated trial is not fitted again."""
    known: dict[str, Floats] = {}

    def remembering(settings: tuning.Settings, train: Floats, test: Floats) -> Floats:
        if (key := repr(settings)) not in known:
            known[key] = rank(settings, train, test)
        return known[key]

    return remembering


def run_fold(path: Path, method: str, reading: str, fold: int, trials: int) -> float:
    rows, is_outlier = load(path)
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=SEED).split(rows, is_outlier)
    train, test = list(folds)[fold]
    n_landmarks = None if len(rows) <= EXACT_UP_TO else LANDMARKS
    if method in PEERS:
        suggest, rank = PEERS[method]
    elif method == "KOD":
        suggest, rank = suggest_kod, partial(rank_kod, n_landmarks=n_landmarks)
    else:
        base = replace(MODELS[method], n_landmarks=n_landmarks)
        suggest, rank = tuning.suggest_for(base), tuning.fit_and_score_for(base, SEED)
    clean = reading == "inliers"
    best, _ = tuning.search(
        rows[train],
        is_outlier[train],
        suggest,
        once_per_setting(rank),
        trials=trials,
        seed=SEED,
        inliers_only=clean,
    )
    fitted_on = train[~is_outlier[train]] if clean else train
    return float(roc_auc_score(is_outlier[test], rank(best, rows[fitted_on], rows[test])))


def main() -> None:
    parser = arguments(__doc__, "the ten ODDS sets, as NAME.csv.gz with the label last")
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--results", type=Path, default=Path(".cache/paper"), help="saved folds")
    parser.add_argument("--methods", nargs="+", choices=READINGS["inliers"], metavar="NAME")
    options = parser.parse_args()
    chosen = options.methods or READINGS["inliers"]
    readings = {
        reading: wanted
        for reading, methods in READINGS.items()
        if (wanted := [method for method in methods if method in chosen])
    }
    paths = data_sets(options.data)
    options.results.mkdir(parents=True, exist_ok=True)

    def saved(name: str, method: str, reading: str, fold: int) -> Path:
        return options.results / f"{method}, {reading}, {name}, {options.trials} trials, {fold}"

    runs = [(method, reading) for reading, methods in readings.items() for method in methods]
    runs.sort(key=lambda run: BOTH_READINGS[:2].count(run[0]), reverse=True)  # the headline first
    jobs = [(name, *run, fold) for run in runs for name in paths for fold in range(FOLDS)]
    with ProcessPoolExecutor(options.jobs) as pool:
        pending = {
            pool.submit(run_fold, paths[job[0]], *job[1:], options.trials): saved(*job)
            for job in jobs
            if not saved(*job).exists()
        }
        for done, future in enumerate(as_completed(pending), 1):
            unfinished = options.results / "partial"
            unfinished.write_text(json.dumps(future.result()))
            unfinished.replace(pending[future])
            print(f"{done}/{len(pending)} {pending[future].name}", file=sys.stderr)

    for reading, methods in readings.items():
        columns = []
        for method in methods:
            aucs = {
                name: np.mean(
                    [json.loads(saved(name, method, reading, f).read_text()) for f in range(FOLDS)]
                )
                for name in paths
            }
            aucs["Mean"] = np.mean(list(aucs.values()))
            published = PUBLISHED.get(method, {})
            columns.append(
                [
                    f"{auc:.3f}" + (f" ({published[n]:.3f})" if n in published else "")
                    for n, auc in aucs.items()
                ]
            )
        rows = zip([*paths, "Mean"], *columns, strict=True)
        print_table(f"ROC AUC, trained on {reading} (the paper's figure)", ["Set", *methods], rows)


if __name__ == "__main__":
    main()
