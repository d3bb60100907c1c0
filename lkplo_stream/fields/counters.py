"""Tells counters (running totals) from readings. A counter is judged by its rate, not its value.

A *step* leads from one of a key's values to its next. Given the counts of a field's steps, rises
and falls, `only_rises` says that it is a counter, and `falls_often` that it is none after all.
Between the two a field stays what it was taken for. Whoever counts the steps, in a sample or over
the whole stream, decides by these two functions.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from lkplo_stream.numerics.arrays import Floats

FEWEST_STEPS = 16  # fewer steps show nothing either way

# These are shares of a field's steps.
_LEAST_RISES = 1 / 4  # a counter may stand still, but a constant is no counter
_MOST_FALLS = 1 / 50  # this leaves room for a counter's restarts
FALLS_OF_A_READING = 1 / 10  # noise falls in half of its steps, and a coarse reading in fewer
_SAME_STEPS = 0.98  # a sequence number has the same step at least this often

_FOLLOWED_KEYS = 1_024


def only_rises(steps: Any, rises: Any, falls: Any) -> Any:
    """Whether these counts show a counter. They may be numbers, or arrays of them."""
    is_rising = (rises > _LEAST_RISES * steps) & (falls <= _MOST_FALLS * steps)
    return (steps >= FEWEST_STEPS) & is_rising


def falls_often(steps: Any, falls: Any) -> Any:
    """Whether these counts show that a supposed counter is a reading. A restart is no fall here."""
    return (steps >= FEWEST_STEPS) & (falls > FALLS_OF_A_READING * steps)


def is_restart(before: float, after: float) -> bool:
    """Whether a counter has started again from zero, which a fall to under half is taken for."""
    return 0 <= after < before / 2


def steps_by_key(numbers: Floats, keys: Sequence[str | None]) -> list[tuple[float, float]]:
    """Each step in a sample of one field, as the key's value before it and after it."""
    latest: dict[str | None, float] = {}
    steps = []
    for key, value in zip(keys, numbers.tolist(), strict=True):
        if key in latest:
            steps.append((latest[key], value))
        latest[key] = value
    return steps


def is_counter(numbers: Floats, keys: Sequence[str | None]) -> bool:
    """Whether a sample of one field, in the order of its events, only rises for each key."""
    steps = steps_by_key(numbers, keys)
    rises = sum(after > before for before, after in steps)
    falls = sum(after < before for before, after in steps)
    return bool(only_rises(len(steps), rises, falls))


def has_one_step(numbers: Floats, keys: Sequence[str | None]) -> bool:
    """Whether the field nearly always rises by the same amount, as a sequence number does."""
    sizes = Counter(after - before for before, after in steps_by_key(numbers, keys))
    return max(sizes.values(), default=0) >= _SAME_STEPS * sizes.total()


@dataclass
class CounterCheck:
    """Counts the steps of a field that is ignored as a counter, in case it is a reading after all.

    A temperature, for one, only rises while its machine warms up. Among many keys, one review
    seldom samples the same key twice, so the steps are added up over as many reviews as it takes.
    """

    latest: dict[str | None, float] = field(default_factory=dict)  # each key's last sampled value
    steps: int = 0
    falls: int = 0

    def is_disproved_by(self, readings: Iterable[tuple[str | None, float]]) -> bool:
        """Take in more keys and values. Returns whether the field has been seen to fall often."""
        for key, value in readings:
            if math.isnan(value):
                continue
            if (before := self.latest.get(key)) is not None:
                self.steps += 1
                if value < before and not is_restart(before, value):
                    self.falls += 1
            if before is not None or len(self.latest) < _FOLLOWED_KEYS:
                self.latest[key] = value
        is_disproved = bool(falls_often(self.steps, self.falls))
        if self.steps >= FEWEST_STEPS:  # these have been judged, so a new count begins
            self.steps = self.falls = 0
        return is_disproved
