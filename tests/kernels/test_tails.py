import math

import numpy as np
import pytest

from lkplo_stream.judge import tails
from lkplo_stream.judge.tails import Tail
from tests.kernels.field import new

pytestmark = pytest.mark.usefixtures("plain_python")


def tail_of(mean, events):
    """The histogram of so many raw scores with an exponential tail."""
    tail = new(Tail)
    for raw in np.arange(0.0025, 12 * mean, 0.005):
        tails.count(tail, raw, events * 0.005 / mean * math.exp(-raw / mean))
    return tail


@pytest.mark.parametrize("share", [0.5, 0.1, 0.01, 0.001])
def test_rarity_is_about_minus_log10_of_the_true_share(share):
    tail = tail_of(0.3, 20_000)
    rarity = tails.rarity(tail, tail, -0.3 * math.log(share))
    assert -math.log10(share) - 0.2 < rarity <= -math.log10(share)


def test_rarity_rises_from_zero_with_no_step_and_goes_on_beyond_all_that_was_seen():
    tail = tail_of(0.1, 5_000)
    rarities = [tails.rarity(tail, tail, raw) for raw in np.arange(0, 5, 0.02)]
    assert rarities[0] == pytest.approx(0, abs=1e-5)
    assert 0 < np.diff(rarities).min() < np.diff(rarities).max() < 0.25
    assert 5 < rarities[-1] < 12


def test_a_new_key_is_judged_by_all_keys_and_a_known_one_mostly_by_itself():
    quiet, shared = tail_of(0.1, 20_000), tail_of(0.3, 20_000)
    by_all = tails.rarity(shared, shared, 1.0)
    assert tails.rarity(new(Tail), shared, 1.0) == pytest.approx(by_all)
    assert tails.rarity(quiet, shared, 1.0) > by_all + 1.4


def test_a_full_histogram_is_halved_and_its_last_bin_takes_all_beyond():
    tail = new(Tail)
    tails.count(tail, 0.0, 29_999)
    tails.count(tail, 700.0, 1)
    assert (tail.total, tail.counts[0], tail.counts[-1]) == (15_000, 14_999.5, 0.5)


@pytest.mark.parametrize(("share", "left"), [(0.5, 1_000), (1.0, 400)])
def test_a_discount_takes_the_same_from_both_histograms_and_leaves_enough(share, left):
    own, shared = tail_of(0.2, 2_000), tail_of(0.2, 5_000)
    tails.discount(own, shared, share)
    assert (own.total, shared.total) == pytest.approx((left, 3_000 + left), rel=1e-3)
    assert shared.counts.sum() == pytest.approx(shared.total, rel=1e-3)
