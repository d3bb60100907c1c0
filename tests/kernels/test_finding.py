import math

import pytest

from lkplo_stream.judge import departure as departures
from lkplo_stream.judge.departure import ACCEPTED, ADOPTED, GOES_ON, REJECTED, RETURNED, SETTLED
from lkplo_stream.judge.modes import FROZEN
from tests.kernels.field import AUTO, HOUR, MANUAL, Field, grown

pytestmark = pytest.mark.usefixtures("plain_python")


def turns(outcomes):
    """The outcomes that changed a departure, by the number of their value."""
    return {number: one for number, one in enumerate(outcomes, 1) if one != GOES_ON}


def test_judging_changes_nothing():
    field = grown()
    field.judge(150)
    assert (field.baseline, field.departure) == (grown().baseline, grown().departure)


def test_a_usual_value_gives_little_evidence_and_a_far_one_is_a_plain_fault():
    usual, odd, far = (grown().judge(value) for value in (100.5, 104, 120))
    assert usual.evidence < 1 < odd.evidence < 10 < far.evidence
    assert (usual.plain, odd.plain) == (0, 0)
    assert far.plain > 1
    assert far.is_news


def test_a_young_baseline_cannot_tell_unless_the_population_lends_it_a_spread(rng):
    field = Field()
    field.take(rng.normal(100, 1, 10))
    assert math.isnan(field.judge(120).clarity)
    assert field.judge(120, prior=1).clarity > 3 > field.judge(101, prior=1).clarity
    assert not field.judge(120, prior=1).is_outside


def test_a_lone_spike_leaves_no_wake_and_its_end_is_no_return(rng):
    field = grown()
    field.take([1e6])
    assert field.judge(100).evidence < 1
    assert not turns(field.take(rng.normal(100, 1, 20)))
    assert not departures.is_open(field.departure)


def test_a_fault_teaches_no_normal_and_ends_ten_values_after_the_repair(rng):
    field, home = grown(), grown().baseline
    field.take(rng.normal(120, 1, 50))
    for name in ("reference", "slow", "high", "spreads", "ranges"):
        assert field.baseline[name] == pytest.approx(home[name], rel=0, abs=0)
    assert turns(field.take([99, 101] * 10)) == {10: RETURNED}


@pytest.mark.parametrize(
    ("adoption", "plain"), [(AUTO._replace(shared_ms=0), 4), (AUTO, 11), (MANUAL, 20)]
)
def test_a_step_is_plain_for_four_values_or_while_it_is_young_or_held(rng, adoption, plain):
    field, faults = grown().under(adoption=adoption), 0
    for value in rng.normal(120, 1, 20):
        faults += field.judge(value).plain >= 1
        field.take([value])
    assert faults == plain


def test_a_key_settles_at_a_new_level_where_a_second_fault_stands_out(rng):
    field = grown()
    assert turns(field.take(rng.normal(120, 1, 280))) == {256: SETTLED}
    assert departures.is_open(field.departure)
    assert not field.judge(120).is_outside
    assert field.judge(135).plain > 1


def test_a_new_level_is_adopted_after_a_day_and_the_way_back_is_excused(rng):
    field = grown().under(elapsed=HOUR)
    assert turns(field.take(rng.normal(120, 1, 40))) == {25: ADOPTED}
    assert [field.judge(value).plain > 1 for value in (80, 100, 110, 140)] == [1, 0, 0, 1]
    assert field.judge(100).evidence == 0
    assert turns(field.take([99, 101] * 10)) == {10: RETURNED}
    assert field.baseline.reference == pytest.approx(100, abs=0.5)


def test_where_only_the_operator_adopts_a_fault_lasts_until_it_is_accepted(rng):
    field = grown().under(elapsed=HOUR, adoption=MANUAL)
    assert not turns(field.take(rng.normal(120, 1, 270)))
    field.departure.answer = ACCEPTED
    assert field.take([120]) == [ADOPTED]
    assert field.baseline.reference == pytest.approx(120, abs=1)


def test_a_rejected_level_is_not_adopted(rng):
    field = grown().under(elapsed=HOUR)
    field.take(rng.normal(120, 1, 5))
    field.departure.answer = REJECTED
    assert not turns(field.take(rng.normal(120, 1, 50)))
    assert field.judge(120).plain > 1


def test_frozen_learning_moves_only_the_fast_means_and_starts_no_baseline(rng):
    field, young, home = grown().under(mode=FROZEN), Field().under(mode=FROZEN), grown().baseline
    for one in (field, young):
        one.take(rng.normal(101, 1, 20))
    changed = {name for name in home.dtype.names if (field.baseline[name] != home[name]).any()}
    assert changed == {"fast", "short", "trend", "activity", "followed"}
    assert young.baseline == Field().baseline


def test_a_fresh_freeze_is_a_plain_fault_even_at_a_usual_value():
    assert grown().judge(100, frozen=1.25, is_fresh_freeze=True).plain == 1.25
