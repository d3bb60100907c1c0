import pytest

from lkplo_stream.judge import episode as episodes
from lkplo_stream.judge.episode import Episode
from lkplo_stream.numerics.records import LARGEST_COUNT
from tests.kernels.field import AUTO, DAY, HOUR, MANUAL, MINUTE, new

pytestmark = pytest.mark.usefixtures("plain_python")


def due_at(gap, adoption=AUTO, is_shared=False):
    """The number of the event at which an episode is first due."""
    episode = new(Episode)
    for number in range(1, 1_500):
        episodes.extend(episode, gap, False)
        if episodes.is_due(episode, adoption, number if is_shared else 0):
            return number
    return None


def test_the_gap_before_an_episode_is_no_part_of_it():
    episode = new(Episode)
    episodes.extend(episode, DAY, False)
    episodes.extend(episode, MINUTE, False)
    assert (episode.elapsed, episode.length) == (MINUTE, 2)


def test_one_odd_event_starts_the_count_of_calm_ones_again():
    episode = new(Episode)
    for is_calm in (True, True, True, False, True):
        episodes.extend(episode, MINUTE, is_calm)
    assert episode.calm == 1


def test_an_episode_is_due_only_after_a_day_however_many_events_it_has():
    assert (due_at(HOUR), due_at(MINUTE)) == (25, 1_441)


def test_a_few_events_over_many_days_make_no_new_normal():
    assert due_at(7 * DAY) == 8


def test_without_a_clock_events_stand_in_for_the_day():
    assert due_at(0.0) == AUTO.events


def test_an_episode_of_most_keys_needs_both_its_events_and_its_shorter_time():
    assert due_at(MINUTE, is_shared=True) == AUTO.events
    assert due_at(500.0, is_shared=True) == 1_201


@pytest.mark.parametrize("is_shared", [False, True])
def test_nothing_is_due_where_only_the_operator_adopts(is_shared):
    assert due_at(HOUR, MANUAL, is_shared) is None


def test_the_counts_of_an_endless_episode_stop_before_they_overflow():
    episode = new(Episode, length=LARGEST_COUNT, calm=LARGEST_COUNT)
    episodes.extend(episode, MINUTE, True)
    assert episode.length == episode.calm == LARGEST_COUNT
