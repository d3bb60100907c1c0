"""The rules for a counter and for a field that is gone, apart from any detector."""

import numpy as np
import pytest

from lkplo_stream.fields import counters
from lkplo_stream.fields.missing import BEFORE_DROP, BEFORE_HOLD, BEFORE_KEY_HOLD, Presence


@pytest.mark.parametrize(
    ("steps", "rises", "falls", "is_counter", "is_reading"),
    [
        (15, 15, 0, False, False),
        (15, 0, 15, False, False),
        (16, 16, 0, True, False),
        (100, 25, 0, False, False),
        (100, 26, 2, True, False),
        (100, 90, 10, False, False),
        (100, 89, 11, False, True),
    ],
)
def test_what_the_counts_of_steps_show(steps, rises, falls, is_counter, is_reading):
    assert counters.only_rises(steps, rises, falls) == is_counter
    assert counters.falls_often(steps, falls) == is_reading


def test_restarts_do_not_disprove_a_counter_and_small_falls_do():
    assert not counters.CounterCheck().is_disproved_by(("k", 10.0 * (i % 4)) for i in range(40))
    check, readings = counters.CounterCheck(), [("k", 100.0 + i % 4) for i in range(18)]
    assert [check.is_disproved_by(one) for one in (readings[:9], readings[9:])] == [False, True]


@pytest.mark.parametrize(("longest_absence", "limit"), [(0, 96), (30, 300), (500, 1_000)])
def test_a_field_that_comes_and_goes_is_given_longer(longest_absence, limit):
    absent = np.array([limit - 1, limit])
    assert BEFORE_HOLD.is_over(absent, longest_absence).tolist() == [False, True]


def test_a_model_is_held_before_it_could_drop_a_field():
    assert BEFORE_HOLD.shortest < BEFORE_KEY_HOLD.shortest
    assert max(BEFORE_HOLD.longest, BEFORE_KEY_HOLD.longest) < BEFORE_DROP.shortest


def test_a_learner_drops_a_field_that_is_gone_and_takes_it_up_again():
    presence = Presence.of(np.zeros((8, 2)))
    presence.update([256, 0], 256)
    assert presence.gone_from_key(include_dropped=False).tolist() == [False, True]
    assert presence.fields() == (0, 1)
    presence.update([768, 0], 768)
    assert not presence.gone_from_key(include_dropped=False).any()
    assert presence.fields() == (0,)
    presence.update([256, 256], 256)
    assert presence.fields() == (0, 1)
