import numpy as np
from scipy.signal import lfilter

from lkplo_stream.judge.score import FADED
from tests.support import blobs, detect


def views(result):
    swap = [notice for notice in result.notices if notice.kind == "swapped"][-1]
    return {view for of_field in swap.details["fields"].values() for view in of_field}


def test_independent_events_get_nothing_added(rng):
    table = blobs(rng, 4_000)
    result = detect(table, times=1.7e12 + rng.exponential(300_000, 4_000).cumsum())
    assert views(result) == {"value"}
    np.testing.assert_array_equal(result.scores, detect(table, window=1).scores)


def test_a_wandering_sensor_raises_few_alerts_and_its_spikes_are_found(rng):
    walks = np.cumsum(rng.normal(size=(10_000, 2)), axis=0)
    walks[np.arange(3_000, 10_000, 1_000), 0] += 25
    table = walks.reshape(-1, 1)  # two devices in turn
    result = detect(table, keys=["a", "b"] * 10_000)
    assert "change" in views(result)
    assert result.anomalies[np.arange(6_000, 20_000, 2_000)].all()
    assert result.anomalies[256:].mean() < 0.01


def test_a_shift_smaller_than_the_noise_shows_in_the_recent_mean(rng):
    table = np.c_[lfilter([1], [1, -0.8], rng.normal(size=6_000)), rng.normal(size=(6_000, 2))]
    table[5_800:5_900, 1] += 2.5
    assert (detect(table).scores[5_810:5_900] > FADED).mean() > 0.8
    assert detect(table, window=1).anomalies[5_810:5_900].mean() < 0.4
