import math

import numpy as np
import pytest

from lkplo_stream.judge.rhythms import period as periods
from lkplo_stream.judge.rhythms.period import Period
from tests.kernels.field import new

pytestmark = pytest.mark.usefixtures("plain_python")


def wave(length, count):
    return np.sin(2 * math.pi * np.arange(count) / length)


def taught(period, values, is_away=False):
    for value in values:
        periods.learn(period, value, is_away)
    return period


@pytest.fixture
def saw(plain_python):
    """A period that has seen the values 0 to 9, twenty times over."""
    return taught(new(Period), list(range(10)) * 20)


@pytest.mark.parametrize("length", [7, 12.5, 60])
def test_a_period_is_found_between_whole_lags_and_is_no_multiple(rng, length):
    values = 1_000 + wave(length, 300) + rng.normal(0, 0.1, 300)
    assert periods.find_period(values) == pytest.approx(length, rel=0.02)


def test_noise_a_constant_and_a_ramp_have_no_period(rng):
    for values in (rng.normal(size=256), np.ones(256), np.arange(256.0)):
        assert periods.find_period(values) == 0


def test_one_spike_does_not_hide_a_period():
    values = wave(20, 400)
    values[77] = 20
    assert periods.find_period(values) == pytest.approx(20, rel=0.02)


def test_a_period_is_found_at_128_values_and_used_after_a_trial_of_32():
    period, values = new(Period), wave(10, 160)
    assert math.isnan(periods.predict(taught(period, values[:127])))
    assert not taught(period, values[127:159]).active
    assert taught(period, values[159:]).active


def test_a_fault_is_not_expected_again_a_period_later(saw):
    taught(saw, [0, 1, 2, 500, 4, 5, 6, 7, 8, 9, 0, 1, 2])
    assert periods.predict(saw) == pytest.approx(3, abs=0.1)


def test_a_period_keeps_step_and_learns_nothing_while_its_key_is_away(saw):
    assert taught(saw, [500] * 34, is_away=True).active
    assert periods.predict(saw) == pytest.approx(4, abs=0.1)


def test_a_sharp_edge_is_more_uncertain_than_a_slope(saw):
    saw.error = 0.5
    assert periods.uncertainty(saw) == pytest.approx(4.5, rel=0.05)
    assert periods.uncertainty(taught(saw, range(5))) == 1


def test_a_period_that_stops_foretelling_is_dropped(saw, rng):
    assert not taught(saw, rng.normal(4.5, 3, 150)).active
