"""The kernel map against answers that were reached another way."""

import numpy as np
import pytest
from sklearn.decomposition import KernelPCA
from sklearn.metrics.pairwise import rbf_kernel

from lkplo_stream.model import kernel
from lkplo_stream.numerics.arrays import squared_distances


def same_up_to_sign(ours, theirs, tolerance=1e-8):
    signs = np.sign((ours * theirs).sum(axis=0))
    np.testing.assert_allclose(ours * signs, theirs, atol=tolerance)


@pytest.fixture
def rows(rng):
    return rng.normal(size=(150, 4)) * [1, 2, 3, 0.5], rng.normal(size=(30, 4))


@pytest.mark.parametrize("gamma", [0.003, 0.1, 1])
def test_exact_is_scikit_learns_kernel_pca(rows, gamma):
    train, test = rows
    ours = kernel.fit_exact(squared_distances(train, train), gamma, 8)
    theirs = KernelPCA(8, kernel="rbf", gamma=gamma, eigen_solver="dense").fit(train)
    same_up_to_sign(ours.transform(squared_distances(test, train))[0], theirs.transform(test))


@pytest.mark.parametrize("gamma", [0.003, 0.1, 1])
def test_nystroem_on_every_row_is_exact(rows, gamma):
    train, test = rows
    within, across = squared_distances(train, train), squared_distances(test, train)
    features, residual = kernel.fit_nystroem(within, train, gamma, 8).transform(across)
    exact_features, exact_residual = kernel.fit_exact(within, gamma, 8).transform(across)
    same_up_to_sign(features, exact_features, 1e-6)
    np.testing.assert_allclose(residual, exact_residual, atol=1e-6)


def test_the_residual_is_what_the_components_leave_out(rows):
    train, test = rows
    across, within = rbf_kernel(test, train, 0.1), rbf_kernel(train, gamma=0.1)
    projected = KernelPCA(8, kernel="rbf", gamma=0.1).fit(train).transform(test)
    expected = 1 - 2 * across.mean(axis=1) + within.mean() - (projected**2).sum(axis=1)
    ours = kernel.fit_exact(squared_distances(train, train), 0.1, 8)
    np.testing.assert_allclose(
        ours.transform(squared_distances(test, train))[1], expected, atol=1e-8
    )


def test_the_width_follows_the_data(rng):
    cloud = rng.normal(size=(256, 8))
    line = np.linspace(-1.73, 1.73, 256)[:, None] * np.ones(8)  # of the same variance
    assert kernel.suited_gamma(10 * cloud) == pytest.approx(kernel.suited_gamma(cloud) / 100)
    assert kernel.suited_gamma(line) > 10 * kernel.suited_gamma(cloud)
