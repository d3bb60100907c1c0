"""The kernels that time keys, run as plain Python."""

import math

import numpy as np
import pytest

from lkplo_stream.keys import beats, overdue
from lkplo_stream.keys.beats import DAY, HOUR, MINUTE, SECOND, WEEK, Beat
from lkplo_stream.keys.overdue import (
    BACK,
    DONE,
    GIVEN_UP,
    HEARD,
    NEARLY_DUE,
    OVERDUE,
    PARTITION,
    SILENT,
    SWEPT,
    Listener,
)
from lkplo_stream.keys.partition_clock import Now
from lkplo_stream.numerics.records import zeros
from tests.judge.streams import MONDAY_MS

pytestmark = pytest.mark.usefixtures("plain_python")


def after(gaps, beat=None, is_partition=False, start=0):
    """A beat after reports with these gaps. A new one begins at `start` into a Monday."""
    if beat is None:
        beat = zeros(Beat, 1)[0]
        beats.hear(beat, MONDAY_MS + start, 0, is_partition)
    for time in beat.heard + np.cumsum(gaps):
        beats.hear(beat, time, 0, is_partition)
    return beat


def patience(beat):
    return beats.patience(beat, False)


def test_a_key_is_watched_after_twelve_gaps_on_its_beat():
    assert patience(after([MINUTE] * 12)) == math.inf
    assert patience(after([MINUTE] * 13)) == 7 * MINUTE


def test_a_fast_key_gets_ten_seconds_and_must_have_reported_for_that_long():
    assert patience(after([100] * 99)) == math.inf
    assert patience(after([100] * 100)) == 10 * SECOND


def test_events_in_quick_succession_are_one_report():
    beat = after([10, 10, MINUTE - 20] * 15)
    assert patience(beat) == pytest.approx(7 * MINUTE, rel=0.01)


def test_a_key_that_loses_its_beat_is_no_longer_watched():
    assert patience(after([20 * SECOND, 3 * MINUTE] * 10, after([MINUTE] * 500))) == math.inf


def test_a_long_gap_that_was_no_silence_gives_room_for_some_days():
    beat = after([6 * MINUTE], after([MINUTE] * 40))
    assert patience(beat) == 9 * MINUTE
    assert patience(after([MINUTE] * 1_440, beat)) == pytest.approx(7 * MINUTE)


def test_a_key_that_was_silent_twice_may_be_so_again():
    beat = after([20 * MINUTE], after([MINUTE] * 40))
    assert patience(beat) == 7 * MINUTE
    assert patience(after([MINUTE, 25 * MINUTE], beat)) == pytest.approx(30 * MINUTE, rel=0.01)


@pytest.mark.parametrize(("gap", "missed"), [(DAY, HOUR), (-DAY, 0)])
def test_a_gap_in_which_events_were_missed_or_time_went_back_teaches_nothing(gap, missed):
    beat = after([MINUTE] * 40)
    before = (beat.gap, beat.regularity, beat.last_silence, beat.rested_until)
    beats.hear(beat, now := beat.heard + gap, MONDAY_MS + missed, False)
    assert (beat.gap, beat.regularity, beat.last_silence, beat.rested_until) == before
    assert beat.heard == now


def hours_until_due(beat, since):
    return (beats.deadline(beat, MONDAY_MS + since, 7 * MINUTE) - MONDAY_MS) // HOUR


def test_a_night_is_excused_the_next_day_with_an_hour_more_at_each_end_and_so_is_the_weekend():
    gaps = [MINUTE] * 600 + [11.5 * HOUR] + [MINUTE] * 600  # off from 18:00 to 5:30
    beat = after(gaps, start=8 * HOUR)
    assert hours_until_due(beat, DAY + 16 * HOUR) == 24 + 16
    assert hours_until_due(beat, DAY + 17 * HOUR) == 48 + 7
    assert hours_until_due(beat, 5 * DAY + 12 * HOUR) >= 7 * 24


def test_a_rest_is_excused_a_week_later_until_the_key_reports_through_it():
    gap = 4 * MINUTE
    beat = after([gap] * 150 + [40 * MINUTE] + [gap] * 2_550)  # off on Monday from 10:00 to 10:40
    assert hours_until_due(beat, WEEK + DAY + 10 * HOUR) == 8 * 24 + 10
    assert hours_until_due(beat, 2 * WEEK + 10 * HOUR) == 14 * 24 + 10
    beat = after([gap] * 150 + [40 * MINUTE] + [gap] * 2_300)
    assert hours_until_due(beat, WEEK + 10 * HOUR) == 7 * 24 + 11


def test_a_silence_of_a_week_is_no_rest():
    assert after([MINUTE] * 40 + [WEEK]).rested_until == 0


def test_a_partition_needs_no_beat_and_an_outlying_gap_gives_it_more_room(rng):
    gaps = rng.uniform(1, 20, 511) * SECOND
    assert beats.patience(after(gaps[1:], is_partition=True), True) == math.inf
    assert beats.patience(after(gaps, is_partition=True), True) == pytest.approx(80_000, rel=0.05)
    assert beats.patience(after([5 * MINUTE, *gaps], is_partition=True), True) > HOUR


def test_a_forgotten_beat_learns_as_a_new_one_does():
    beat = after([MINUTE] * 40 + [6 * HOUR])
    beats.forget(beat)
    beats.hear(beat, MONDAY_MS, 0, False)
    assert after([HOUR] * 20, beat).tobytes() == after([HOUR] * 20).tobytes()


def listen(memory, seconds, slots, start=0, is_resumed=False, evicts=False):
    times = MONDAY_MS + SECOND * np.asarray(seconds, float)
    return overdue.listen(memory, times, slots, np.full(len(times), evicts), start, is_resumed)


@pytest.fixture
def memory():
    """Three keys have reported each minute. They were last heard after 1,740, 1,760 and 1,780 s."""
    memory = Listener(zeros(Now, 1), zeros(Beat, 4), np.zeros(4), np.zeros(4, np.intp))
    memory.now[0].step = 20 * SECOND  # which it would take a few events to learn
    assert listen(memory, 20 * np.arange(90), [1, 2, 3] * 30) == (90, DONE)
    return memory


def test_a_sweep_marks_the_keys_that_are_nearly_due_only_beside_one_that_is_overdue(memory):
    assert listen(memory, [2_159], [PARTITION]) == (1, DONE)
    assert memory.states.tolist() == [HEARD] * 4
    assert memory.now[0].sweep_time == MONDAY_MS + 2_160 * SECOND
    assert listen(memory, [2_160], [PARTITION]) == (0, SWEPT)
    assert memory.states.tolist() == [HEARD, OVERDUE, NEARLY_DUE, NEARLY_DUE]


def test_listening_stops_at_the_event_that_shows_a_silence_and_goes_on_from_there(memory):
    seconds, slots = 1_800 + 30 * np.arange(20), [2, 3] * 10
    assert listen(memory, seconds, slots) == (12, SWEPT)
    memory.states[1] = SILENT
    assert listen(memory, seconds, slots, 12, is_resumed=True) == (20, DONE)
    assert memory.now[0].events == 110
    assert listen(memory, [2_380, 2_390], [2, 1]) == (1, BACK)


def test_a_silent_key_is_given_up_after_a_week_and_is_not_found_again(memory):
    memory.states[1:] = SILENT
    assert listen(memory, [2_159 + WEEK / SECOND], [PARTITION]) == (1, DONE)
    assert listen(memory, [2_200 + WEEK / SECOND], [PARTITION]) == (0, SWEPT)
    assert memory.states[1:].tolist() == [GIVEN_UP] * 3
    memory.states[:] = HEARD
    assert listen(memory, [2_300 + WEEK / SECOND], [PARTITION]) == (1, DONE)


def test_a_key_that_takes_over_a_slot_starts_afresh(memory):
    listen(memory, [1_800], [1], evicts=True)
    assert (memory.beats[1].reports, patience(memory.beats[1])) == (1, math.inf)


def test_an_event_with_no_time_is_heard_at_the_time_of_the_clock(memory):
    listen(memory, [math.nan], [1])
    assert memory.beats[1].heard == memory.now[0].time == MONDAY_MS + 1_780 * SECOND


def test_idle_time_does_not_interrupt_the_keys_that_confirm_a_leap(memory):
    listen(memory, [1_900, 1_783, 1_920], [1, PARTITION, 2])
    assert memory.now[0].time == MONDAY_MS + 1_920 * SECOND
