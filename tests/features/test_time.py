import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import trim_mean

from lkplo_stream import DetectorConfig
from lkplo_stream.features import history, rows
from tests.support import blobs, detect


def views(result):
    swap = [notice for notice in result.notices if notice.kind == "swapped"][-1]
    return {view for of_field in swap.details["fields"].values() for view in of_field}


@given(st.lists(st.sampled_from("abcd"), min_size=1, max_size=60), st.integers(1, 20))
def test_history_is_each_keys_own_past_however_keys_mix_and_are_evicted(keys, step):
    values = np.random.default_rng(0).normal(size=(len(keys), 1))
    ours = history.History(DetectorConfig(window=5))
    ours._capacity = 3
    parts = [slice(i, i + step) for i in range(0, len(keys), step)]
    made = np.vstack([ours.extend(values[part, 0], values[part], keys[part]) for part in parts])

    pasts = {}
    for key, value, row in zip(keys, values[:, 0], made, strict=True):
        past = pasts.pop(key, [])
        np.testing.assert_array_equal(row[rows.PREVIOUS], past[-1:] or np.nan)
        if len(past) >= 4:
            np.testing.assert_allclose(row[rows.RECENT], trim_mean(past[-4:], 0.25))
        pasts[key] = [*past, value]
        pasts = dict(list(pasts.items())[-3:])


def test_independent_events_get_nothing_added(rng):
    table = blobs(rng, 4_000)
    result = detect(table, times=1.7e12 + 300_000 * np.arange(4_000))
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
    assert detect(table).anomalies[5_810:5_900].mean() > 0.8
    assert detect(table, window=1).anomalies[5_810:5_900].mean() < 0.4


def office(rng, days):
    hours = np.arange(days * 144) / 6
    load = 20 + 60 / (1 + np.exp(3 * np.cos(2 * np.pi * hours / 24))) + rng.normal(size=len(hours))
    return load[:, None], 1_772_409_600_000 + 3_600_000 * hours


def test_a_daily_metric(rng):
    load, times = office(rng, 30)
    wrong_hour, spike, shift = (
        144 * 20 + np.arange(60, 84),
        144 * 23,
        slice(144 * 26, 144 * 26 + 100),
    )
    load[wrong_hour], load[spike] = 23, 200
    load[shift] += 10
    result = detect(load, times=times)
    assert "for the time of day" in views(result)
    assert result.anomalies[wrong_hour].all()
    assert result.anomalies[spike]
    assert result.anomalies[shift].mean() > 0.9
    assert result.anomalies[144 * 8 : 144 * 20].mean() < 0.01


def test_late_repeated_and_missing_times_are_survived(rng):
    load, times = office(rng, 20)
    order = np.argsort(times + 3e6 * (rng.random(len(times)) < 0.05), kind="stable")
    load, times = np.repeat(load[order], 2, axis=0), np.repeat(times[order], 2)
    times[rng.random(len(times)) < 0.05] = np.nan
    times[1_000] = 0
    result = detect(load, times=times)
    assert np.isfinite(result.scores[256:]).all()
    assert result.anomalies[2_500:].mean() < 0.01
