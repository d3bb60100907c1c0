"""`scoring="paper"` against a slow, literal reading of the paper's equations."""

import math
from statistics import median

import numpy as np
import pytest
from sklearn.decomposition import KernelPCA
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

from lkplo_stream import LKPLO
from lkplo_stream.model import directions
from lkplo_stream.numerics.arrays import squared_distances
from tests.support import blobs, scatter

MARGIN = 1.7


def mad(values):
    return 1.4826 * median(abs(value - median(values)) for value in values)


def svm(u, f, cluster):
    return max(0, abs(u @ f) - MARGIN * mad([u @ member for member in cluster]))


def robust_z(u, f, cluster):
    projected = [u @ member for member in cluster]
    return abs(u @ f - median(projected)) / mad(projected)


def logistic(u, f, cluster):
    centred = u @ f - median(u @ member for member in cluster)
    return max(math.log(1 + math.exp(sign * centred)) for sign in (1, -1))


def literal_score(f, features, centres, vectors, loss):
    """Only the k-means centres and the drawn directions are taken from the model."""

    def nearest(point):
        return min(range(len(centres)), key=lambda k: math.dist(point, centres[k]))

    k = nearest(f)
    members = [point for point in features if nearest(point) == k]
    mean = sum(members) / len(members)
    centred = [member - mean for member in members]
    return max(loss(u, f - mean, centred) for u in vectors[k]) / len(members)


RECIPES = {
    "LKPLO svm": ({}, svm),
    "LKPLO robust_z": ({"loss": "robust_z"}, robust_z),
    "LKPLO logistic": ({"loss": "logistic"}, logistic),
    "PLO": ({"kernel": "none", "n_clusters": 1}, svm),
    "KPLO": ({"n_clusters": 1}, svm),
    "RPD": (
        {"loss": "robust_z", "directions": ["random"], "kernel": "none", "n_clusters": 1},
        robust_z,
    ),
    "WRPO": ({"loss": "robust_z", "directions": ["random"], "kernel": "none"}, robust_z),
    "KRPD": ({"loss": "robust_z", "directions": ["random"], "n_clusters": 1}, robust_z),
}


@pytest.mark.parametrize("recipe", RECIPES)
def test_each_recipe_is_its_equation(rng, recipe):
    settings, loss = RECIPES[recipe]
    base = {
        "n_clusters": 3,
        "gamma": 0.05,
        "n_components": 4,
        "n_landmarks": None,
        "margin": MARGIN,
    }
    train, test = blobs(rng, 45), blobs(rng, 4) + 3 * rng.normal(size=(4, 5))
    estimator = LKPLO(scoring="paper", random_state=0, **base | settings).fit(train)
    model = estimator._model

    everything = StandardScaler().fit(train).transform(np.r_[train, test])
    if estimator.kernel == "rbf":
        ours, _ = model.kernel.transform(squared_distances(everything, model.landmarks))
        everything = (
            KernelPCA(4, kernel="rbf", gamma=0.05).fit(everything[:45]).transform(everything)
        )
        everything *= np.sign((everything * ours).sum(axis=0))  # a component's sign is arbitrary
    [clustering] = model.clusterings
    vectors = [cluster.directions.T for cluster in clustering.clusters]
    expected = [
        literal_score(f, everything[:45], clustering.centres, vectors, loss)
        for f in everything[45:]
    ]

    assert len(vectors) == estimator.n_clusters
    assert max(expected) > 0
    np.testing.assert_allclose(-estimator.score_samples(test), expected, rtol=1e-6, atol=1e-12)


def test_clusters_find_what_lies_between_groups_and_one_cluster_cannot(rng):
    train = np.r_[rng.normal(-6, 1, (200, 2)), rng.normal(6, 1, (200, 2))]
    test, labels = np.r_[train[::10], rng.normal(0, 0.3, (10, 2))], [0] * 40 + [1] * 10

    def auc(**settings):
        estimator = LKPLO(
            scoring="paper", kernel="none", loss="robust_z", random_state=0, **settings
        )
        return roc_auc_score(labels, -estimator.fit(train).score_samples(test))

    assert auc(n_clusters=1) < 0.3
    assert auc(n_clusters=2) == 1


def test_the_four_kinds_of_direction(rng):
    members = rng.normal(size=(6, 3))
    unit = lambda vectors: vectors / np.linalg.norm(vectors, axis=1, keepdims=True)  # noqa: E731
    pairs = np.array([a - b for a in members for b in members if a is not b and (a != b).any()])
    for kind, allowed in (("axes", np.eye(3)), ("one_point", members), ("two_points", pairs)):
        drawn = directions.draw(members, [kind], 32, rng)
        assert squared_distances(drawn, unit(allowed)).min(axis=1).max() < 1e-12
    drawn = directions.draw(members, ["random"], 32, rng)
    np.testing.assert_allclose(np.linalg.norm(drawn, axis=1), np.ones(32))


def test_the_paper_takes_a_far_point_for_normal_and_the_guard_does_not(rng):
    train = rng.normal(size=(400, 6))
    far = np.zeros((20, 6))
    scatter(rng, far, slice(None), 1_000)

    def outranked(scoring):
        estimator = LKPLO(scoring=scoring, gamma=0.3, random_state=0).fit(train)
        return (estimator.score_samples(train) <= estimator.score_samples(far).max()).mean()

    assert outranked("paper") > 0.1
    assert outranked("guarded") == 0
