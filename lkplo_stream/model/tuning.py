"""The paper's search for settings, with Optuna. Unlike everything else here, it needs labels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import optuna
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split

from lkplo_stream.config import ModelConfig
from lkplo_stream.model.fitting import fit_model
from lkplo_stream.numerics.arrays import Floats, Mask

Settings = dict[str, Any]
FitAndScore = Callable[[Settings, Floats, Floats], Floats]
"""Fits with some settings on the first rows, and gives the outlyingness of the second."""


def search(
    rows: Floats,
    is_outlier: Mask,
    suggest: Callable[[optuna.Trial], Settings],
    fit_and_score: FitAndScore,
    *,
    trials: int = 50,
    seed: int = 42,
    inliers_only: bool = False,
    on_trial: Callable[[float], None] = lambda auc: None,
) -> tuple[Settings, float]:
    """The best settings and their ROC AUC, fitting on 75% of the rows and judging on the rest."""
    train, validation = train_test_split(
        np.arange(len(rows)), test_size=0.25, stratify=is_outlier, random_state=seed
    )
    if inliers_only:
        train = train[~is_outlier[train]]
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    tried = []
    for _ in range(trials):
        trial = study.ask()
        settings = suggest(trial)
        auc = roc_auc_score(
            is_outlier[validation], fit_and_score(settings, rows[train], rows[validation])
        )
        study.tell(trial, auc)
        tried.append((settings, float(auc)))
        on_trial(study.best_value)
    return max(tried, key=lambda pair: pair[1])


def suggest_for(base: ModelConfig) -> Callable[[optuna.Trial], Settings]:
    """The paper's ranges, for each setting that `base` leaves open and makes use of."""

    def suggest(trial: optuna.Trial) -> Settings:
        settings: Settings = {}
        if base.n_clusters == "auto":
            settings["n_clusters"] = trial.suggest_int("n_clusters", 2, 30)
        if base.kernel == "rbf" and base.gamma == "auto":
            settings["gamma"] = trial.suggest_float("gamma", 1e-4, 10, log=True)
        if base.kernel == "rbf" and base.n_components == "auto":
            settings["n_components"] = trial.suggest_int("n_components", 5, 30)
        if base.loss == "svm":
            settings["margin"] = trial.suggest_float("margin", 1, 5)
        if base.scoring == "guarded":
            settings["trim"] = trial.suggest_float("trim", 0, 0.3, step=0.1)
            settings["residual_weight"] = trial.suggest_float("residual_weight", 0, 1, step=0.2)
        return settings

    return suggest


def fit_and_score_for(base: ModelConfig, seed: int) -> FitAndScore:
    def fit_and_score(settings: Settings, train: Floats, test: Floats) -> Floats:
        model = fit_model(train, replace(base, **settings), np.random.default_rng(seed))
        return model.outlyingness(test)

    return fit_and_score
