import math

import pytest

from lkplo_stream.signals import pace as paces
from lkplo_stream.signals.pace import KeyPace, Pace
from tests.kernels.field import HOUR, new

pytestmark = pytest.mark.usefixtures("plain_python")


class Key:
    """One of a thousand keys, each of which has reported about once an hour."""

    def __init__(self, count=50_000):
        self.pace = new(Pace, count=count, in_time=math.log(HOUR), in_events=math.log(1_000))
        self.own = new(KeyPace)

    def scores(self, events, gap=1_000, others=0, follows=True, learns=True):
        """Of so many events, each that long and that many other keys' events after the last."""
        scores = []
        for _ in range(events):
            self.own.position = self.pace.position
            self.pace.position += others
            scores.append(paces.score(self.pace, self.own, gap, follows, learns))
        return scores


def test_a_burst_takes_three_gaps_however_short_they_are():
    scores = Key().scores(4, gap=0)
    assert scores[0] < scores[1] < 3 < scores[2] < scores[3]


@pytest.mark.parametrize(("gap", "others"), [(1_000, 1_000), (HOUR, 0)])
def test_a_rush_of_all_keys_is_no_burst_and_nor_is_being_alone_in_a_lull(gap, others):
    assert not any(Key().scores(20, gap, others))


def test_there_are_no_bursts_until_the_usual_gaps_are_known():
    assert not any(Key(count=400).scores(20))


def test_one_usual_gap_ends_a_burst():
    key = Key()
    key.scores(10)
    assert key.scores(1, HOUR, 1_000) + key.scores(1) == [0, 0]


def test_a_burst_counts_once_at_each_step_that_it_reaches():
    key = Key()
    key.scores(30)
    assert key.pace.bursts.tolist() == [0] + [1] * 15


def test_where_bursts_are_common_one_more_scores_only_its_rarity():
    key = Key()
    key.pace.bursts[:] = 100
    assert max(key.scores(20, learns=False)) == pytest.approx(-math.log10(100 / 50_000))


def test_a_burst_that_lasts_becomes_its_keys_pace():
    scores = Key().scores(60)
    assert min(scores[2:48]) > 3
    assert not any(scores[48:])


def test_a_preview_changes_nothing():
    key = Key()
    key.scores(5, follows=False, learns=False)
    assert (key.pace, key.own) == (Key().pace, Key().own)


def test_the_usual_gap_of_random_arrivals_is_their_mean(rng):
    pace, own = new(Pace), new(KeyPace)
    for gap in rng.exponential(HOUR, 600):
        paces.score(pace, own, gap, True, True)
    assert paces.usual_gap(pace, own) == pytest.approx(HOUR, rel=0.25)
