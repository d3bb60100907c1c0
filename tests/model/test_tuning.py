import numpy as np
import optuna
import pytest

from lkplo_stream import ModelConfig
from lkplo_stream.model import tuning


def ranges(**settings):
    trial = optuna.create_study().ask()
    tuning.suggest_for(ModelConfig(**settings))(trial)
    return {name: (one.low, one.high, one.log) for name, one in trial.distributions.items()}


def test_the_ranges_are_the_papers():
    assert ranges(scoring="paper") == {
        "n_clusters": (2, 30, False),
        "gamma": (1e-4, 10, True),
        "n_components": (5, 30, False),
        "margin": (1, 5, False),
    }


def test_what_is_fixed_or_unused_is_not_searched():
    assert set(ranges(kernel="none", n_clusters=1, loss="robust_z")) == {"trim", "residual_weight"}


@pytest.mark.parametrize(("inliers_only", "trained_on"), [(False, 75), (True, 60)])
def test_the_search_judges_on_a_quarter_that_it_does_not_fit_on(inliers_only, trained_on):
    rows = np.arange(100.0)[:, None]

    def rank(settings, train, test):
        assert (len(train), len(test)) == (trained_on, 25)
        assert not set(train.ravel()) & set(test.ravel())
        return settings["sign"] * test.ravel()

    def suggest(trial):
        return {"sign": trial.suggest_categorical("sign", [-1, 1])}

    found = tuning.search(
        rows, rows[:, 0] >= 80, suggest, rank, trials=8, inliers_only=inliers_only
    )
    assert found == ({"sign": 1}, 1)
