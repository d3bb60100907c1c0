import math
from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from lkplo_stream.judge.rhythms import cycles
from lkplo_stream.judge.rhythms.cycles import DAILY, HOURLY, WEEKLY, Cycle
from tests.kernels.field import DAY, HOUR, MINUTE, new

pytestmark = pytest.mark.usefixtures("plain_python")


def wave(time):
    return 10 * math.sin(2 * math.pi * time / DAY)


def taught(cycle, shape, days, is_away=False):
    """The daily cycle, after a noisy value every half hour of those days."""
    rng = np.random.default_rng(days[0])
    for time in np.arange(days[0] * DAY, (days[-1] + 1) * DAY, 30 * MINUTE):
        value = shape(time) + rng.normal(0, 0.3)
        cycles.learn(cycle, cycles.phase_at(DAILY, time), value, math.nan, is_away)
    return cycle


@cache
def _five_days():
    return taught(new(Cycle), wave, range(5))


@pytest.fixture
def cycle(plain_python):
    return deepcopy(_five_days())


def worst_miss(cycle, shape):
    return max(
        abs(cycle.level + cycles.predict(cycle, cycles.phase_at(DAILY, time))[0] - shape(time))
        for time in np.arange(0, DAY, HOUR)
    )


@pytest.mark.parametrize(
    ("kind", "time", "phase"),
    [
        (HOURLY, HOUR + 5.25 * MINUTE, (65, 5, 6, 0.25)),
        (DAILY, DAY - 3 * MINUTE, (96, 0, 95, 0.2)),
        (WEEKLY, -36 * MINUTE, (-1, 335, 334, 0.2)),
    ],
)
def test_a_time_falls_between_two_slots_even_at_midnight_or_before_1970(kind, time, phase):
    assert cycles.phase_at(kind, time)[1:] == pytest.approx(phase)


def test_a_prediction_lies_between_the_two_nearest_slots_that_have_been_visited():
    cycle, phase = new(Cycle), cycles.phase_at(HOURLY, 5.25 * MINUTE)
    cycle.profile[5:7] = 10, 20
    assert math.isnan(cycles.predict(cycle, phase)[0])
    cycle.slot_visits[6] = 1
    assert cycles.predict(cycle, phase)[0] == 20
    cycle.slot_visits[5] = 1
    assert cycles.predict(cycle, phase)[0] == pytest.approx(12.5)


def test_a_steep_edge_is_uncertain_and_a_flat_stretch_is_not():
    cycle = new(Cycle, slot_visits=1)
    cycle.profile[30:] = 40
    phases = [cycles.phase_at(HOURLY, minute * MINUTE) for minute in (0, 15, 29)]
    assert [cycles.uncertainty(cycle, phase, 1.0) for phase in phases] == [10, 1, 10]


def test_a_daily_wave_is_used_once_it_has_been_foretold_for_a_day(cycle):
    young = taught(new(Cycle), wave, [0])
    assert not young.active
    assert taught(young, wave, [1]).active
    assert worst_miss(cycle, wave) < 0.6


def test_noise_is_no_rhythm():
    assert not taught(new(Cycle), lambda _: 5, range(5)).active


def test_one_fault_hardly_moves_the_profile(cycle):
    taught(cycle, lambda time: wave(time) + 1_000 * (time % DAY == 6 * HOUR), [5])
    assert cycle.active
    assert worst_miss(cycle, wave) < 1


def test_the_profile_turns_when_the_clocks_change(cycle):
    def summer(time):
        return wave(time + HOUR)

    assert worst_miss(taught(cycle, summer, [5]), summer) < 1


@pytest.mark.parametrize("is_away", [False, True])
def test_a_rhythm_that_stops_is_dropped_unless_its_key_is_away(cycle, is_away):
    assert taught(cycle, lambda _: 0, range(5, 11), is_away).active == is_away
