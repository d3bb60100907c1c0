import math

import numpy as np
import pytest

from lkplo_stream.judge import baseline as baselines
from lkplo_stream.judge.baseline import ABOVE, BELOW, DEVIATION, DISTANCE, JUMP, VIEWS, Baseline
from tests.kernels.field import Field, grown, new

pytestmark = pytest.mark.usefixtures("plain_python")


def views_of(baseline, value, room=1.0):
    views = np.empty(VIEWS)
    baselines.fill_views(views, baseline, value, room)
    return views


@pytest.mark.parametrize("values", [(1e9, 10, 11), (10, 1e9, 11), (10, 11, 1e9)])
def test_one_odd_value_among_the_first_three_spoils_neither_level_nor_spread(values):
    baseline = new(Baseline)
    for value in values:
        baselines.start(baseline, value, 0.0)
    assert (baseline.reference, baseline.high, baselines.spread(baseline)) == (11, 11, 2)


def test_each_view_compares_the_value_with_its_own_mean():
    baseline = new(Baseline, fast=14, trend=0.5, short=10, slow=8, reference=5)
    baseline.activity, baseline.usual_activity = 3, 2
    assert views_of(baseline, 20) == pytest.approx([15, 6, 1.1, 5, 12])


def test_a_gap_excuses_a_jump_but_not_the_distance_from_the_reference():
    views = views_of(new(Baseline), 12, room=4)
    assert views[[JUMP, DEVIATION, DISTANCE]].tolist() == [3, 3, 12]


def test_a_steady_ramp_is_foretold():
    baseline = new(Baseline, usual_activity=1)
    for value in range(400):
        baselines.follow(baseline, value, 1.0)
    assert baselines.next_value(baseline) == pytest.approx(400, abs=0.01)


def test_on_a_bell_curve_the_spread_is_the_mean_distance_and_the_tail_is_light():
    baseline = grown().baseline
    assert baseline.reference == pytest.approx(100, abs=0.15)
    assert baselines.spread(baseline) == pytest.approx(math.sqrt(2 / math.pi), rel=0.1)
    assert not baselines.has_heavy_tail(baseline)


def test_a_bursty_field_has_more_range_above_than_below(rng):
    field = Field()
    field.take(rng.exponential(size=300))
    ranges = field.baseline.ranges
    assert ranges[DISTANCE, ABOVE] > 2 * ranges[DISTANCE, BELOW] > 0


def test_a_wild_value_moves_the_slow_means_no_more_than_one_at_their_reach():
    baseline = new(Baseline, followed=10_000)
    baselines.learn_level(baseline, 1e12, 1.0, 30.0)
    assert (baseline.slow, baseline.reference) == pytest.approx((0.3, 0.01))


@pytest.mark.parametrize(("learned", "margins"), [(512, 1), (128, 0.5)])
def test_excess_counts_the_margins_beyond_each_end_of_the_range_and_fewer_if_young(
    learned, margins
):
    baseline = new(Baseline, learned=learned, spreads=0.5, ranges=(2, 8), low=98, high=108)
    excess = [baselines.excess(baseline, DISTANCE, size, 0.0) for size in (7.9, 12.1, -6.1)]
    assert excess == pytest.approx([0, margins, margins])
    of_all = [baselines.excess_of_all(baseline, value, 0.0) for value in (107.9, 112.1, 93.9)]
    assert of_all == pytest.approx([0, margins, margins])


@pytest.mark.parametrize("constant", [0, -20, 1e9])
def test_a_constant_has_a_unit_that_is_small_beside_it(constant):
    least = baselines.least_unit(new(Baseline, low=constant, high=constant), 0.0, 0.0)
    assert least > 0
    assert least == pytest.approx(abs(constant) / 1_000)


def test_a_moved_baseline_sees_values_at_the_new_level_as_it_saw_those_at_the_old():
    old, moved = grown().baseline, grown().baseline
    baselines.move_to(moved, old.reference + 50, old.slow + 50)
    kept = [DISTANCE, DEVIATION]
    assert views_of(moved, 153)[kept] == pytest.approx(views_of(old, 103)[kept])
    assert (moved.low, moved.high) == pytest.approx((old.low + 50, old.high + 50))
    assert (moved.spreads == old.spreads).all()
