"""Finds a burst of events from one key.

An event is quick if it follows its key's last one sooner than usual, both in time and in events of
other keys. So a rush, a backlog or a faster replay, which quicken all keys alike, are no burst.
A key's usual gaps start as the population's. Quick events add up as in a CUSUM test, whose score is
then held down by how often the population's bursts have gone as far.
"""

from __future__ import annotations

import math

from lkplo_stream.numerics.compiled import Record, clip, kernel, record

_STEPS, _STEP = 16, 4.0  # of a burst's evidence, at which bursts are counted

KEY_PACE = record(
    position=1,  # of its last event
    gaps=1,  # that it has learned from
    offsets=2,  # of its usual log gaps from the population's: in milliseconds, and in events
    evidence=1,
    length=1,  # of its burst
    step=1,  # the highest that its burst has reached
)
PACE = record(position=1, count=1, log_gaps=2, bursts=_STEPS)

_QUICKEST = 6  # the log of how many times sooner; so a burst takes at least four events
_ALLOWANCE = 1  # of that log; an event that is no quicker ends a burst
_NO_EVENT = 0.05  # in place of none between two of a key's, which has no logarithm
_DECADE, _DISCOUNT = 2.9, 1.5  # evidence for each unit of score, which chance does not quite reach
_MODEST = 2  # the step from which it is a burst
_LASTING = 48  # events, after which that is its new pace
_PRIOR, _KEY_MEMORY, _LARGEST_MOVE = 3, 64, 2  # gaps, gaps, and the log of a ratio
_GAP_MEMORY, _BURST_MEMORY, _READY = 4_096, 50_000, 512  # gaps
# Where modest bursts are common, as in sessions, long ones have many events and count for more.
_COMMON, _LEAST_WEIGHT, _MOST_WEIGHT = 0.002, 0.2, 20


@kernel
def usual_gap(pace: Record, key: Record) -> float:
    """In milliseconds. Between random arrivals, the mean is 1.78 times the geometric one."""
    return 1.78 * math.exp(pace.log_gaps[0] + key.offsets[0])


@kernel
def judge(pace: Record, key: Record, gap: float, follows: bool, learns: bool) -> float:
    """The score of an event that comes `gap` milliseconds after its key's last."""
    in_time = math.log(gap + 1)
    in_events = math.log(max(pace.position - key.position, 0) + _NO_EVENT)
    by_time = pace.log_gaps[0] + key.offsets[0] - in_time
    by_events = pace.log_gaps[1] + key.offsets[1] - in_events
    quick = min(by_time, by_events, _QUICKEST) if pace.count >= _READY else 0.0
    evidence = key.evidence + quick - _ALLOWANCE if quick > _ALLOWANCE else 0.0
    step = min(int(evidence / _STEP), _STEPS - 1)
    is_burst = step >= _MODEST and quick > 2 * _ALLOWANCE
    score = min(evidence / _DECADE - _DISCOUNT, _rarity(pace, step)) if is_burst else 0.0

    if learns:
        _count(pace, int(key.step), step)
        weight = 1 / min(pace.count, _GAP_MEMORY)
        if step < _MODEST:
            pace.log_gaps[0] += weight * (in_time - pace.log_gaps[0])
            pace.log_gaps[1] += weight * (in_events - pace.log_gaps[1])
    if follows:
        key.evidence = min(evidence, _STEPS * _STEP)
        key.step, key.length = (max(key.step, step), key.length + 1) if evidence else (0.0, 0.0)
        if key.length >= _LASTING:
            key.offsets[0], key.offsets[1] = key.offsets[0] - by_time, key.offsets[1] - by_events
            key.evidence = 0
        elif step < _MODEST and pace.count > 1:
            key.gaps += 1
            weight = 1 / min(key.gaps + _PRIOR, _KEY_MEMORY)
            key.offsets[0] -= weight * clip(by_time, _LARGEST_MOVE)
            key.offsets[1] -= weight * clip(by_events, _LARGEST_MOVE)
    return score


@kernel
def _rarity(pace: Record, step: int) -> float:
    weight = min(max(pace.bursts[_MODEST] / pace.count / _COMMON, _LEAST_WEIGHT), _MOST_WEIGHT)
    return -math.log10(weight * max(pace.bursts[step], 1) / pace.count)


@kernel
def _count(pace: Record, reached: int, step: int) -> None:
    """A burst counts once at each step, so that one attack does not hide the next."""
    pace.count += 1
    for index in range(reached + 1, step + 1):
        pace.bursts[index] += 1
    if pace.count >= 2 * _BURST_MEMORY:
        pace.count /= 2
        for index in range(_STEPS):
            pace.bursts[index] /= 2
