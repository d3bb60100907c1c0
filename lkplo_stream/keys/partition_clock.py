"""The partition's clock: one time for all its keys, which goes with the majority of them.

An event is *on time* if it is near the clock, and otherwise *ahead* or *behind*. The clock moves
in three ways:

- It *steps* forward with every event that is on time.
- It *leaps* over a pause, once most keys are ahead and no event between them was on time.
- It is *corrected* by a poll, in which each key has one vote, if most keys are not on time.

Every other event leaves it alone, so it stands still during a backfill. All times are epoch
milliseconds.
"""

from __future__ import annotations

from lkplo_stream.keys.beats import DAY, MINUTE, NIGHT, SECOND, WEEK, Beat
from lkplo_stream.numerics.compiled import kernel
from lkplo_stream.numerics.records import Record


class Now(Record):
    events: float  # how many events the clock has been shown; they are numbered from 1
    time: float
    is_lost: float  # events were skipped, so the next event sets the clock
    step: float  # about the longest recent step between two events that were on time
    on_time_event: float  # the number of the last event that was on time
    on_time_at: float  # the clock's time after that event
    keys_ahead: float  # how many keys have been ahead since that event
    leap_to: float  # the time that the earliest of those keys have reached
    poll_event: float  # the number of the last event before the current poll
    poll_time: float  # the clock's time at that event
    votes: float  # how many keys have voted in this poll
    votes_ahead: float
    votes_behind: float
    jump_event: float  # the number of the event at which the clock last jumped; see `_jump`
    jump_from: float
    jump_to: float
    latest: float  # the time that the clock had reached before it was set back
    excused_until: float  # no silence is counted from before this time
    missed_until: float  # events may have been missed before this time
    watched_event: float  # a key is watched only if its last event has at least this number
    regular: float  # how many keys had a regular beat at the last sweep
    last_slot: float  # the highest slot so far
    sweep_time: float  # no key is due before this time
    sweep_events: float  # a sweep is not worth its cost before this many events


ON_TIME, AHEAD, BEHIND = range(3)
"""A key's vote."""

_STEP_MEMORY = 64  # a long step is forgotten after this many times its length
_TOLERATED_DELAY = 5 * MINUTE
_LONGEST_DOUBT = 5 * MINUTE  # one key that is ahead for so long, with none on time, is believed
_MOST_IRREGULAR_VOTERS = 128  # because keys with no beat may never come again
_POLL_EVENTS_PER_KEY = 16
_SHORTEST_POLL = 5 * MINUTE
_MINORITY_EVENTS_PER_KEY = 1_024  # after these, the keys that have not voted are taken for gone
_LONGEST_WEEKEND = 4 * DAY
_YEAR = 365 * DAY  # a longer pause, or an older backfill, is taken for a wrong clock


@kernel
def follow(now: Now, beat: Beat, time: float, first_time: float) -> None:
    """Show the clock an event of the key with this beat.

    `first_time` is when the partition's first event was heard.
    """
    now.events += 1
    if now.events == 1 or now.is_lost:
        _jump(now, time)
    else:
        vote = _side(now, time)
        if vote == ON_TIME:
            _step(now, time)
        elif vote == AHEAD and _confirms_leap(now, beat, time):
            _leap(now, first_time)
            vote = _side(now, time)
        if vote != AHEAD:
            beat.ahead_since = 0
        _count_vote(now, beat, vote)
        _close_poll_if_due(now, vote, time)
    beat.last_event = now.events


@kernel
def last_heard(now: Now, beat: Beat) -> float:
    """When a key was last heard, on the clock as it is now set.

    A key that was heard in the week before the clock jumped is carried along. But when the clock
    goes back for a backfill, the keys that are not in it stay in the future, where none is due.
    """
    jump = now.jump_to - now.jump_from
    is_carried = (
        beat.last_event < now.jump_event
        and now.jump_from - WEEK <= beat.heard <= now.jump_from
        and not -_YEAR <= jump <= 0
    )
    return float(beat.heard + jump if is_carried else beat.heard)


@kernel
def _reach(now: Now) -> float:
    """How far ahead of the clock an event may be and still be on time."""
    return float(2 * now.step + SECOND)


@kernel
def _side(now: Now, time: float) -> int:
    if time > now.time + _reach(now):
        return AHEAD
    return BEHIND if time < now.time - max(_reach(now), _TOLERATED_DELAY) else ON_TIME


@kernel
def _voters(now: Now) -> float:
    """About how many keys can be expected to report."""
    return float(max(now.regular, min(now.last_slot, _MOST_IRREGULAR_VOTERS)))


@kernel
def _step(now: Now, time: float) -> None:
    """Move the clock forward. One pause, however long, at most doubles its reach."""
    now.time = max(now.time, time)
    step = min(now.time - now.on_time_at, _reach(now))
    now.step = max(now.step - step / _STEP_MEMORY, step)
    now.on_time_event, now.on_time_at, now.keys_ahead = now.events, now.time, 0


@kernel
def _confirms_leap(now: Now, beat: Beat, time: float) -> bool:
    """Count an event that is ahead. Returns True if the clock should leap to `now.leap_to`.

    Most keys must be ahead. If few keys are left, it is enough that one has gone on reporting
    for so long that an event on time should have come. The further ahead it is, the longer that is.
    """
    reach = _reach(now)
    if not now.keys_ahead or time <= now.leap_to + reach:
        now.leap_to = time
    if beat.last_event <= now.on_time_event or not beat.ahead_since:
        beat.ahead_since = time
        now.keys_ahead += 1
    if time - beat.ahead_since > max(reach, min(beat.ahead_since - now.time, _LONGEST_DOUBT)):
        if beat.ahead_since <= now.leap_to + reach:
            now.leap_to = time
        return True
    return bool(now.keys_ahead > _voters(now) / 2)


@kernel
def _leap(now: Now, first_time: float) -> None:
    """Move the clock over a pause, which counts as silence unless there is a reason to doubt it."""
    pause, set_back_by = now.leap_to - now.time, now.latest - now.time
    leaves_a_backfill = 0 < set_back_by <= max(WEEK, 2 * pause)
    if pause > _YEAR or leaves_a_backfill:
        _jump(now, now.leap_to)
        return
    # A first night or weekend cannot be foreseen, but one that is over need not be reported.
    if NIGHT <= pause <= _LONGEST_WEEKEND and now.time - first_time < WEEK:
        now.excused_until = now.leap_to
    _step(now, now.leap_to)


@kernel
def _count_vote(now: Now, beat: Beat, vote: int) -> None:
    """A key votes with its first event in a poll, but any event on time makes it vote on time."""
    if beat.last_event <= now.poll_event:
        beat.vote = vote
        now.votes += 1
        now.votes_ahead += vote == AHEAD
        now.votes_behind += vote == BEHIND
    elif vote == ON_TIME:
        now.votes_ahead -= beat.vote == AHEAD
        now.votes_behind -= beat.vote == BEHIND
        beat.vote = ON_TIME


@kernel
def _close_poll_if_due(now: Now, vote: int, time: float) -> None:
    """Once the keys have had time to vote, set the clock by an event of the side that has won."""
    voters = _voters(now)
    events_off_time = now.events - now.on_time_event
    length = _POLL_EVENTS_PER_KEY * voters
    has_run = now.events - now.poll_event >= length and now.time - now.poll_time >= _SHORTEST_POLL
    if not (has_run or events_off_time >= length):
        return
    winner = AHEAD if now.votes_ahead > now.votes_behind else BEHIND
    votes = max(now.votes_ahead, now.votes_behind)
    if votes <= now.votes / 2:
        _open_poll(now)
    elif votes > now.regular / 2 or events_off_time >= _MINORITY_EVENTS_PER_KEY * voters:
        if vote == winner:
            _jump(now, time)
    elif vote == ON_TIME:
        _open_poll(now)


@kernel
def _open_poll(now: Now) -> None:
    now.poll_event, now.poll_time = now.events, now.time
    now.votes = now.votes_ahead = now.votes_behind = 0


@kernel
def _jump(now: Now, time: float) -> None:
    """Set the clock without any time passing: the jump is no silence, and no gap of any key."""
    if time < now.time:
        is_in_a_backfill = 0 < now.latest - now.time <= _YEAR
        now.latest = now.latest if is_in_a_backfill else now.time
    now.jump_event, now.jump_from, now.jump_to = now.events, now.time, time
    now.time = now.excused_until = now.missed_until = now.sweep_time = time
    now.on_time_event, now.on_time_at = now.events, time
    now.is_lost = now.keys_ahead = now.sweep_events = 0
    _open_poll(now)
