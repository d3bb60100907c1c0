import numpy as np
import pytest

from lkplo_stream.features.recent import trimmed_mean


@pytest.mark.parametrize("events", [1, 300])  # sorted one way for a few, and another for many
@pytest.mark.parametrize("depth", range(1, 19))
def test_the_trimmed_mean_at_every_depth(rng, depth, events):
    past = rng.normal(size=(depth, events, 4))
    kept = np.sort(past, axis=0)[depth // 4 : depth - depth // 4]
    np.testing.assert_allclose(trimmed_mean(list(past)), kept.mean(axis=0), atol=1e-12)


@pytest.mark.parametrize("events", [1, 300])
def test_with_gaps_it_is_the_median_of_what_there_is(events):
    past = np.full((9, events, 2), np.nan)
    past[[0, 4, 5], :, 0] = [[100], [1], [2]]
    np.testing.assert_array_equal(trimmed_mean(list(past)), [[2, np.nan]] * events)
