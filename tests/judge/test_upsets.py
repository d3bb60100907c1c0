"""After something has upset a part of a fleet, the healthy keys' spikes are found as before."""

import numpy as np
import pytest

from lkplo_stream import Detector
from tests.judge.streams import MONDAY_MS

KEYS, EVENTS, UPSET = 24, 30_000, 12_000


def other_units(values, machine, keys):
    values[UPSET:][machine[UPSET:] >= KEYS // 2] *= 1_000


def bad_readings(values, machine, keys):
    values[UPSET + np.flatnonzero(machine[UPSET:] == KEYS - 1)[:5]] = 3e7


def lost_keys(values, machine, keys):
    keys[UPSET : UPSET + 1_500 : 2] = None


@pytest.mark.parametrize("upset", [other_units, bad_readings, lost_keys])
def test_the_healthy_keys_spikes_are_still_found(rng, upset):
    machine = rng.integers(KEYS, size=EVENTS)
    values, keys = 50 + 8.0 * machine + rng.normal(0, 1, EVENTS), machine.astype(str).astype(object)
    upset(values, machine, keys)
    is_healthy = (machine < KEYS // 2) & (np.arange(EVENTS) > UPSET + 2_000)
    spikes = np.flatnonzero(is_healthy)[::300]
    values[spikes] += 12
    times = MONDAY_MS + rng.exponential(200, EVENTS).cumsum()

    flags = Detector().process(values[:, None], keys=keys.tolist(), times=times).anomalies

    assert flags[spikes].mean() >= 0.95
    is_healthy[spikes] = False
    assert flags[is_healthy].mean() < 0.004


def test_far_outliers_are_found_where_most_keys_come_only_once_or_twice(rng):
    amounts, cards = rng.normal(100, 10, (12_000, 2)), rng.integers(9_000, size=12_000)
    outliers = np.arange(2_000, 12_000, 250)
    amounts[outliers, 0] += 300
    times = MONDAY_MS + rng.exponential(5_000, 12_000).cumsum()
    flags = Detector().process(amounts, keys=cards.tolist(), times=times).anomalies
    assert flags[outliers].all()
    assert np.delete(flags, outliers).mean() < 0.004
