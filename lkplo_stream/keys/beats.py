"""How regularly one key reports, when it rests, and by when it must have been heard again."""

from __future__ import annotations

import math

from lkplo_stream.numerics.compiled import Record, kernel, record

HOUR, DAY, WEEK = 3_600_000.0, 86_400_000.0, 604_800_000.0
NIGHT = 5 * HOUR  # the shortest

BEAT = record(
    reports=1,  # events that follow each other at once are one
    first=1,  # times of the partition's clock
    heard=1,
    gap=1,  # the usual one
    regularity=1,
    longest=1,  # gap, lately, that was no silence
    last_silence=1,  # its length
    rested_until=1,
    has_nights=1,
    rests=4,  # a bit for each hour of the week: it was not heard then, the last time
)

_SAME_REPORT = 1 / 8  # of the usual gap
_ON_BEAT = 0.5  # of the usual gap; random arrivals are that near in 4 gaps of 10
_OFF_BEAT = 1.5  # gaps on the beat that one off it undoes
_REGULAR, _MOST_REGULAR = 12, 32
_GAPS, _TIMES_LONGEST, _SHORTEST = 7, 1.5, 10_000.0  # that make a silence
# A partition's events need no beat. Their longest gap has room, the more if it is an outlier.
_PARTITION_REPORTS, _PARTITION_TIMES_LONGEST, _PARTITION_SHORTEST = 512, 4, 60_000.0
_LONGEST_MEMORY = 2 * DAY
_SHORTEST_REST = HOUR / 2
_HOURS, _BITS = 168, 42
_WEEKEND = (44, 100)  # Friday 20:00 to Monday 4:00 in UTC, which covers it in most zones


@kernel
def patience(beat: Record, is_partition: bool) -> float:
    """How long it may be quiet; infinity if it has not reported regularly for longer than that."""
    if is_partition:
        times = max(_PARTITION_TIMES_LONGEST, beat.longest / beat.gap / 2) if beat.gap else 0.0
        wait, is_known = (
            max(times * beat.longest, _PARTITION_SHORTEST),
            beat.reports >= _PARTITION_REPORTS,
        )
    else:
        wait = max(_GAPS * beat.gap, _TIMES_LONGEST * beat.longest, _SHORTEST)
        is_known = beat.regularity >= _REGULAR
    return float(wait) if is_known and beat.heard - beat.first >= wait else math.inf


@kernel
def deadline(beat: Record, since: float, wait: float) -> float:
    """When it will have been quiet for that long, not counting the hours in which it rests."""
    time = since
    for _ in range(2 * _HOURS if beat.rested_until else 0):
        hour = math.floor(time / HOUR)
        left = (hour + 1) * HOUR - time
        if not _rests(beat, hour):
            if wait <= left:
                break
            wait -= left
        time += left
    return time + wait


@kernel
def hear(beat: Record, now: float, missed_until: float, is_partition: bool) -> None:
    """A gap that began before `missed_until` teaches nothing: there may have been events in it."""
    gap, wait = now - beat.heard, patience(beat, is_partition)
    if not beat.reports or gap < 0 or beat.heard < missed_until:
        beat.first = min(beat.first, now) if beat.reports else now
    elif gap <= _SAME_REPORT * beat.gap * (not is_partition):
        return
    elif gap > wait:
        if now > deadline(beat, beat.heard, wait):  # the second such silence is its way
            beat.longest, beat.last_silence = max(beat.longest, min(gap, beat.last_silence)), gap
        if gap >= _SHORTEST_REST:
            _note_rest(beat, now)
    else:
        _note_gap(beat, gap, is_partition)
        hour = math.floor(beat.heard / HOUR)
        if beat.rested_until and beat.rested_until < hour * HOUR < now - HOUR:
            _set_rest(beat, hour, False)
    beat.reports, beat.heard = beat.reports + 1, now


@kernel
def _note_gap(beat: Record, gap: float, is_partition: bool) -> None:
    kept = 1 / (1 + gap / _LONGEST_MEMORY)
    beat.longest, beat.last_silence = max(kept * beat.longest, gap), kept * beat.last_silence
    if is_partition:
        beat.gap += (gap - beat.gap) / min(beat.reports, 16 * _PARTITION_REPORTS)
    elif gap > beat.gap / _SAME_REPORT:  # what it took for reports were the events of one
        beat.gap, beat.regularity = gap, 0
    else:
        change = 1 if abs(gap - beat.gap) <= _ON_BEAT * beat.gap else -_OFF_BEAT
        beat.regularity = min(max(beat.regularity + change, 0), _MOST_REGULAR)
        beat.gap += (min(gap, 2 * beat.gap) - beat.gap) / (4 + beat.regularity)


@kernel
def _note_rest(beat: Record, now: float) -> None:
    """A night gets an hour more at each end, for a change of the clocks."""
    is_night = now - beat.heard >= NIGHT
    margin = HOUR if is_night else 0.0
    last = math.floor((now + margin) / HOUR)
    for hour in range(max(math.floor((beat.heard - margin) / HOUR), last - _HOURS), last + 1):
        _set_rest(beat, hour, True)
    beat.rested_until, beat.has_nights = now + margin, max(beat.has_nights, is_night)


@kernel
def _rests(beat: Record, hour: int) -> bool:
    """As a week before. In its first week, as on every day so far, or like an office."""
    first, last = math.floor(beat.first / HOUR), math.floor(beat.heard / HOUR)
    if hour - _HOURS >= first:
        return _rested(beat, hour)
    days = rested = 0
    for earlier in range(hour - 24, first - 1, -24):
        days, rested = days + (earlier < last), rested + (earlier < last and _rested(beat, earlier))
    is_weekend = _WEEKEND[0] <= hour % _HOURS < _WEEKEND[1]
    return 0 < days == rested or (is_weekend and beat.has_nights > 0)


@kernel
def _rested(beat: Record, hour: int) -> bool:
    word, bit = hour % _HOURS // _BITS, hour % _BITS
    return bool(int(beat.rests[word]) >> bit & 1)


@kernel
def _set_rest(beat: Record, hour: int, is_rest: bool) -> None:
    word, bit = hour % _HOURS // _BITS, hour % _BITS
    beat.rests[word] = int(beat.rests[word]) & ~(1 << bit) | int(is_rest) << bit
