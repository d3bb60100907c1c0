"""Finds a burst of events from one key.

An event is quick if it follows its key's last one sooner than usual, both in time and in events of
other keys. So a rush, a backlog or a faster replay, which quicken all keys alike, are no burst.
A key's usual gaps start as the population's. Quick events add up as in a CUSUM test, whose score is
then held down by how often the population's bursts have gone as far.

Gaps are kept as their logarithms, so "quickness" is the log of how many times sooner an event came.
"""

from __future__ import annotations

import math
from typing import Annotated

from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.compiled import clip, kernel
from lkplo_stream.numerics.records import Record

_STEPS, _STEP = 16, 4.0  # bursts are counted each time their evidence has grown by a step
_QUICKEST = 6  # so that a burst takes at least four events
_ALLOWANCE = 1  # an event that is no quicker than this ends a burst
_NO_EVENT = 0.05  # stands for a gap of no events, which has no logarithm
_DECADE, _DISCOUNT = 2.9, 1.5  # evidence for each unit of score, and what is taken off the score
_MODEST = 2  # the step from which it is a burst
_LASTING = 48  # events, after which a burst is its key's new pace
_PRIOR, _KEY_MEMORY = 3, 64  # gaps
_LARGEST_MOVE = 2  # the most quickness that one gap teaches its key
_GAP_MEMORY, _BURST_MEMORY, _READY = 4_096, 50_000, 512  # gaps
# Where modest bursts are common, as in sessions, long ones have many events and count for more.
_COMMON, _LEAST_WEIGHT, _MOST_WEIGHT = 0.002, 0.2, 20


class Pace(Record):
    """The pace of all keys."""

    position: float  # how many events there have been
    count: float  # of the gaps that it has learned from
    in_time: float  # the mean log gap, in milliseconds
    in_events: float  # the mean log gap, in events of other keys
    bursts: Annotated[Floats, "<f8", (_STEPS,)]  # how many have reached each step


class KeyPace(Record):
    position: float  # of its last event
    gaps: float  # that it has learned from
    in_time: float  # how far its usual log gaps lie above those of all keys
    in_events: float
    evidence: float  # for a burst
    length: float  # of that burst, in events
    step: float  # the highest that the burst has reached


@kernel
def usual_gap(pace: Pace, key: KeyPace) -> float:
    """In milliseconds. Between random arrivals, the mean is 1.78 times the geometric one."""
    return 1.78 * math.exp(pace.in_time + key.in_time)


@kernel
def score(pace: Pace, key: KeyPace, gap: float, follows: bool, learns: bool) -> float:
    """The score of an event that comes `gap` milliseconds after its key's last.

    If it `follows`, the key's burst goes on or ends. If it `learns`, the usual gaps move too.
    """
    in_time = math.log(gap + 1)
    in_events = math.log(max(pace.position - key.position, 0) + _NO_EVENT)
    by_time = pace.in_time + key.in_time - in_time
    by_events = pace.in_events + key.in_events - in_events
    quickness = min(by_time, by_events, _QUICKEST) if pace.count >= _READY else 0.0
    evidence = key.evidence + quickness - _ALLOWANCE if quickness > _ALLOWANCE else 0.0
    step = min(int(evidence / _STEP), _STEPS - 1)
    is_burst = step >= _MODEST and quickness > 2 * _ALLOWANCE
    result = min(evidence / _DECADE - _DISCOUNT, _rarity(pace, step)) if is_burst else 0.0

    if learns:
        _count(pace, int(key.step), step)
    if follows:
        key.evidence = min(evidence, _STEPS * _STEP)
        key.step, key.length = (max(key.step, step), key.length + 1) if evidence else (0.0, 0.0)
    if learns and key.length >= _LASTING:
        key.in_time, key.in_events = key.in_time - by_time, key.in_events - by_events
        key.evidence = 0
    elif learns and step < _MODEST:
        weight = 1 / min(pace.count, _GAP_MEMORY)
        pace.in_time += weight * (in_time - pace.in_time)
        pace.in_events += weight * (in_events - pace.in_events)
        if pace.count > 1:
            key.gaps += 1
            weight = 1 / min(key.gaps + _PRIOR, _KEY_MEMORY)
            key.in_time -= weight * clip(by_time, _LARGEST_MOVE)
            key.in_events -= weight * clip(by_events, _LARGEST_MOVE)
    return result


@kernel
def _rarity(pace: Pace, step: int) -> float:
    """-log10 of the share of events that belong to a burst of at least this step."""
    weight = min(max(pace.bursts[_MODEST] / pace.count / _COMMON, _LEAST_WEIGHT), _MOST_WEIGHT)
    return -math.log10(weight * max(pace.bursts[step], 1) / pace.count)


@kernel
def _count(pace: Pace, reached: int, step: int) -> None:
    """A burst counts once at each step, so that one attack does not hide the next."""
    pace.count += 1
    for index in range(reached + 1, step + 1):
        pace.bursts[index] += 1
    if pace.count >= 2 * _BURST_MEMORY:
        pace.count /= 2
        for index in range(_STEPS):
            pace.bursts[index] /= 2
