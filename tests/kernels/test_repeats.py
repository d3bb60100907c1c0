from itertools import pairwise

import numpy as np
import pytest

from lkplo_stream.signals import repeats
from lkplo_stream.signals.repeats import Repeats
from tests.kernels.field import new

pytestmark = pytest.mark.usefixtures("plain_python")

CHANGING = [1 + step / 4 for step in range(200)]


def after(values, learns=True):
    own = new(Repeats)
    for previous, value in pairwise(values):
        repeats.follow(own, previous, value, learns)
    return own


def frozen_at(own, value=7.1):
    """How many repeats of this value are a freeze."""
    return next((n for n in range(200) if repeats.frozenness(own, value, n) >= 1), None)


def test_a_reading_that_has_never_repeated_is_frozen_after_eight_repeats():
    assert frozen_at(after(CHANGING)) == 8


def test_a_reading_must_have_changed_64_times_before_it_can_freeze():
    assert frozen_at(after(CHANGING[:64])) is None
    assert frozen_at(after(CHANGING[:65])) == 8


def test_a_reading_that_often_repeats_needs_more_repeats_and_a_coarse_one_never_freezes():
    assert frozen_at(after(np.repeat(CHANGING, [2, 1, 1, 1, 1] * 40))) == 18  # 5 ** -18 < 1e-12
    assert frozen_at(after(np.repeat(CHANGING, [2, 2, 2, 1] * 50))) is None


def test_a_freeze_is_three_times_as_long_as_the_longest_pause():
    assert frozen_at(after([0.5] * 7 + CHANGING)) == 18


def test_zero_is_an_idle_machine_and_its_rests_are_no_pauses():
    own = after(CHANGING + [7.1] * 30 + [0] * 6 + CHANGING)
    assert (frozen_at(own, 0), frozen_at(own, 3.3)) == (None, 8)


def test_the_value_of_a_freeze_is_taken_for_idle_and_other_values_freeze_as_soon_as_before():
    own = after(CHANGING + [7.1] * 30 + CHANGING)
    assert (frozen_at(own, 7.1), frozen_at(own, 7.2)) == (None, 8)


def test_the_resolution_is_the_smallest_step():
    assert after([1, 3, 3, 2.5, 9]).resolution == 0.5


def test_without_learning_only_the_latest_repeats_are_counted():
    assert after([1, 1, 2, 5, 5, 5], learns=False) == new(Repeats, count=2)
