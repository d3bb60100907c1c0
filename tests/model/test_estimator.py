import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from lkplo_stream import LKPLO
from tests.support import blobs, scatter

LOSSES = ["svm", "robust_z", "logistic"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator", [LKPLO(), LKPLO(scoring="paper", loss="robust_z", n_landmarks=None)], ids=str
)
def test_scikit_learns_own_checks(estimator):
    check_estimator(estimator)


def test_in_a_pipeline_and_on_a_data_frame(rng):
    rows = blobs(rng, 500)
    scatter(rng, rows, slice(10), 60)
    frame = pd.DataFrame(rows, columns=list("abcde"))
    estimator = LKPLO(contamination=0.02, random_state=0)

    assert np.flatnonzero(estimator.fit_predict(frame) == -1).tolist() == list(range(10))
    with pytest.raises(ValueError, match="feature names"):
        estimator.predict(frame[list("edcba")])
    assert (make_pipeline(PCA(), estimator).fit(frame).predict(frame[:10]) == -1).all()


@pytest.mark.parametrize("scoring", ["guarded", "paper"])
def test_it_standardises_unless_told_not_to(rng, scoring):
    rows = blobs(rng, 300)

    def scores(table, **settings):
        return LKPLO(scoring=scoring, random_state=0, **settings).fit(table).score_samples(table)

    converted = rows * [1024, 1, 1 / 1024, 1, 1]
    np.testing.assert_allclose(scores(converted), scores(rows), atol=1e-6)
    assert not np.allclose(scores(converted, standardize=False), scores(rows, standardize=False))


def test_a_fitted_model_cannot_be_changed_even_after_a_trip_between_processes(rng):
    model = pickle.loads(pickle.dumps(LKPLO().fit(blobs(rng, 100))._model))
    with pytest.raises(ValueError, match="read-only"):
        model.clusterings[0].clusters[0].mad[0] = 0
    with pytest.raises(AttributeError):
        model.reach = 0


DEGENERATE = {
    "a constant column": lambda rng: (np.c_[rng.normal(size=(80, 2)), np.full(80, 0.1)], {}),
    "all constant": lambda rng: (np.full((80, 3), 7.0), {}),
    "three rows repeated": lambda rng: (
        np.tile(rng.normal(size=(3, 3)), (30, 1)),
        {"n_clusters": 9},
    ),
    "two rows": lambda rng: (rng.normal(size=(2, 3)), {"n_clusters": 30, "n_components": 30}),
    "one column": lambda rng: (rng.normal(size=(80, 1)), {}),
    "more columns than rows": lambda rng: (rng.normal(size=(20, 300)), {}),
    "the widest gamma": lambda rng: (rng.normal(size=(80, 3)), {"gamma": 1e-4, "n_components": 30}),
    "the narrowest gamma": lambda rng: (rng.normal(size=(80, 40)), {"gamma": 10}),
    "huge values": lambda rng: (1e40 * rng.normal(size=(80, 3)), {}),
    "tiny values": lambda rng: (1e-100 * rng.normal(size=(80, 3)), {}),
}


@pytest.mark.parametrize("n_landmarks", [None, 32])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_input_gives_sound_scores(rng, case, loss, n_landmarks):
    rows, settings = DEGENERATE[case](rng)
    far = rows[:1] + 1_000 * (rows.std() or 1)
    for scoring in ("paper", "guarded"):
        estimator = LKPLO(
            scoring=scoring, loss=loss, n_landmarks=n_landmarks, random_state=0, **settings
        )
        scores = estimator.fit(rows).score_samples(np.r_[far, rows])
        assert np.isfinite(scores).all()
    assert scores[0] < scores[1:].min()


@settings(max_examples=60)
@given(
    arrays(
        float, st.tuples(st.integers(2, 40), st.integers(1, 4)), elements=st.floats(-1e300, 1e300)
    ),
    st.sampled_from(LOSSES),
    st.sampled_from(["guarded", "paper"]),
    st.sampled_from(["rbf", "none"]),
)
def test_any_finite_table_gives_finite_scores(rows, loss, scoring, kernel):
    estimator = LKPLO(loss=loss, scoring=scoring, kernel=kernel, random_state=0).fit(rows)
    assert np.isfinite(estimator.score_samples(np.r_[rows, -rows])).all()


def test_an_exact_fit_that_is_too_large_points_to_landmarks():
    with pytest.raises(ValueError, match=r"50,000 rows needs about 60.0 GB.*Set n_landmarks"):
        LKPLO(n_landmarks=None).fit(np.zeros((50_000, 2)))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"loss": "hinge"}, "loss must be one of 'svm', 'robust_z', 'logistic', got 'hinge'"),
        ({"n_clusters": 0}, "n_clusters must be a whole number of at least 1, got 0"),
        ({"gamma": -1}, "gamma must be a number from"),
        ({"directions": "random"}, "directions must be a list of names"),
        ({"contamination": 0.6}, "contamination must be above 0 and at most 0.5, got 0.6"),
    ],
)
def test_a_wrong_parameter_is_named(wrong, message):
    with pytest.raises(ValueError, match=message):
        LKPLO(**wrong).fit([[0.0], [1.0]])
