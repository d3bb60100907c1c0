import math

import pytest

from lkplo_stream.judge import population as populations
from lkplo_stream.judge.baseline import Baseline
from lkplo_stream.judge.population import Population
from tests.kernels.field import new

pytestmark = pytest.mark.usefixtures("plain_python")

MEAN_DISTANCE = math.sqrt(2 / math.pi)  # on a bell curve, in standard deviations


def key(level, sigma, learned=512):
    return new(Baseline, slow=level, spreads=sigma * MEAN_DISTANCE / 2, learned=learned)


def fleet(rng, kinds, events=600):
    """A population whose keys report in turn. Each has a level and a standard deviation."""
    population = new(Population)
    for level, sigma in kinds * (events // len(kinds)):
        value = rng.normal(level, sigma)
        populations.learn(population, key(level, sigma), value, sigma * MEAN_DISTANCE)
    return population


@pytest.mark.parametrize(
    ("kinds", "differ"),
    [([(100, 1), (100, 1)], False), ([(100, 1), (110, 1)], True), ([(100, 1), (100, 3)], True)],
)
def test_keys_differ_if_their_levels_or_their_spreads_do(rng, kinds, differ):
    assert fleet(rng, kinds).keys_differ == differ


@pytest.mark.parametrize(("kinds", "sigma"), [([(10, 1), (50, 1)], 1), ([(10, 1), (50, 5)], 100)])
def test_a_new_key_gets_the_typical_spread_or_the_typical_ratio_as_suits_the_others(
    rng, kinds, sigma
):
    spread = populations.spread_of(fleet(rng, kinds), key(1_000, 0, learned=1))
    assert spread == pytest.approx(sigma * MEAN_DISTANCE, rel=0.25)


def test_a_key_that_has_long_been_noisier_than_all_others_keeps_its_own_spread(rng):
    spread = populations.spread_of(fleet(rng, [(100, 1)]), key(100, 10))
    assert spread == pytest.approx(10 * MEAN_DISTANCE, rel=0.05)


def test_a_quarter_of_the_keys_cannot_spoil_the_typical_spread(rng):
    assert 0.5 < fleet(rng, [(100, 1)] * 3 + [(100, 1_000)]).spread < 2


def test_the_percentiles_of_a_bell_curve_are_found(rng):
    population = fleet(rng, [(100, 1)], events=2_500)
    sigmas = (population.near * MEAN_DISTANCE, population.far * MEAN_DISTANCE)
    assert sigmas == pytest.approx((1.645, 2.576), rel=0.12)


def test_far_out_is_two_decades_beyond_the_99th_percentile_once_that_is_known():
    population = new(Population, count=2_048, near=3, far=5)
    assert populations.excess(population, -9, 0) == populations.excess(population, 11, 1) == 1
    population.count -= 1
    assert populations.excess(population, 1e9, 0) == 0


def test_a_change_is_shared_from_when_most_keys_are_away_until_nearly_all_are_back():
    population, shared = new(Population), []
    for away in (5, 10, 5, 0):
        for event in range(300):
            populations.count_away(population, event % 10 < away, 10)
        shared.append(population.shared_for > 0)
    assert shared == [False, True, True, False]
