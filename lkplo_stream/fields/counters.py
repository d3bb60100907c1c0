"""Tells running totals from readings. A total leaves its past behind, so its rate is judged."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from lkplo_stream.numerics.arrays import Floats

FEWEST_STEPS = 16  # from one of a key's values to its next, before they show anything
_LEAST_RISES = 1 / 4  # of the steps; a counter may stand still, but a constant is no counter
_MOST_FALLS = 1 / 50  # which leaves room for a restart
FALLS_OF_A_READING = 1 / 10  # noise falls in half of its steps, and a coarse reading in fewer
_FOLLOWED_KEYS = 1_024


def is_counter(numbers: Floats, keys: Sequence[str | None]) -> bool:
    """Whether each key's values, in their order, only rise."""
    latest: dict[str | None, float] = {}
    rises = steps = falls = 0
    for key, value in zip(keys, numbers.tolist(), strict=True):
        if key in latest:
            steps += 1
            rises += value > latest[key]
            falls += value < latest[key]
        latest[key] = value
    return steps >= FEWEST_STEPS and bool(only_rises(steps, rises, falls))


def only_rises(steps: Any, rises: Any, falls: Any) -> Any:
    """Of counts, or of arrays of them."""
    return (rises > _LEAST_RISES * steps) & (falls <= _MOST_FALLS * steps)


def has_one_step(numbers: Floats, keys: Sequence[str | None]) -> bool:
    """Whether it nearly always rises by the same amount, as a sequence number does."""
    latest: dict[str | None, float] = {}
    steps: Counter[float] = Counter()
    for key, value in zip(keys, numbers.tolist(), strict=True):
        if key in latest:
            steps[value - latest[key]] += 1
        latest[key] = value
    return max(steps.values(), default=0) >= (1 - _MOST_FALLS) * steps.total()


@dataclass
class CounterCheck:
    """Follows a field that was ignored as a counter, in case it only rose as a machine warmed up.

    Among many keys, one review seldom samples the same key twice. That is no evidence either way,
    so the steps are added up over as many reviews as it takes.
    """

    latest: dict[str | None, float] = field(default_factory=dict)  # each key's last sampled value
    steps: int = 0
    falls: int = 0

    def is_disproved_by(self, readings: Iterable[tuple[str | None, float]]) -> bool:
        """Take more keys and values. True if the field has now been seen to fall often."""
        for key, value in readings:
            if math.isnan(value):
                continue
            if (before := self.latest.get(key)) is not None:
                is_restart = 0 <= value < before / 2
                self.steps += 1
                self.falls += value < before and not is_restart
            if before is not None or len(self.latest) < _FOLLOWED_KEYS:
                self.latest[key] = value
        if self.steps < FEWEST_STEPS:
            return False
        disproved = self.falls > FALLS_OF_A_READING * self.steps
        self.steps = self.falls = 0
        return disproved
