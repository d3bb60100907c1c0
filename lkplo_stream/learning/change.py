"""Fault or new normal? A sudden change is held apart until it has passed or has lasted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.rows import TIME
from lkplo_stream.judge.score import OUTLIER
from lkplo_stream.learning.reservoir import Reservoir
from lkplo_stream.numerics.arrays import Floats

SUDDEN, CALM = 1.0, 0.5
"""The misfit that begins a change, and that under which a block is calm. Apart, so none flaps."""

_CALM_BLOCKS = 3  # in a row, before a change counts as over
_SLOW_STREAM_SECONDS = 24 * 3600  # after which a change has lasted, however few its events

# The shares of a block, beyond what is expected, that make a sudden change:
_OUTLIERS = 0.15  # far more than chance gives among independent events
_OUTLIERS_IF_DEPENDENT = 0.4  # a block is then only a few independent events
_OUTLIERS_IF_YOUNG = 0.9  # in all, while the model has also seen little of the wandering
_IN_THE_TAIL = 0.45  # so that most of the block is in the tail
_TAIL_SCORE, _TAIL_SHARE = 1, 0.1  # the oddest tenth of normal events scores above 1


def misfit(scores: Floats, foreign_share: float, dependent: bool, young: bool) -> float:
    """How badly a block of events fits the model. From `SUDDEN` up it is a sudden change.

    Either many events are outliers, or most are in the tail. Where events follow from each other,
    a whole block is often in the tail, so only outliers count.
    """
    outliers = int(np.count_nonzero(scores > OUTLIER)) / len(scores) - foreign_share
    if dependent:
        return outliers / (_OUTLIERS_IF_YOUNG - foreign_share if young else _OUTLIERS_IF_DEPENDENT)
    return max(outliers / _OUTLIERS, tail_excess(scores, foreign_share))


def tail_excess(scores: Floats, foreign_share: float) -> float:
    """From `SUDDEN` up, most of the block is in what should be the oddest tenth."""
    in_tail = int(np.count_nonzero(scores > _TAIL_SCORE)) / len(scores)
    return (in_tail - foreign_share - _TAIL_SHARE) / _IN_THE_TAIL


@dataclass
class Change:
    """The events since a sudden change began, kept out of the serving model's reservoir."""

    events_to_adopt: int  # how many it must last
    reservoir: Reservoir
    events: int = 0
    announced: bool = False
    calm_blocks: int = 0
    began: float = math.nan
    latest: float = math.nan
    verdict: Literal["accepted", "rejected"] | None = None  # the operator's

    def add(self, rows: Floats, calm: bool, rng: np.random.Generator) -> None:
        self.calm_blocks = self.calm_blocks + 1 if calm else 0
        if calm:
            return
        self.reservoir.offer(rows, np.ones(len(rows), dtype=bool), rng)
        self.events += len(rows)
        if len(known := rows[~np.isnan(rows[:, TIME]), TIME]):
            now = float(np.median(known))  # one device's wrong clock must not end the wait
            self.began = float(np.fmin(self.began, now))
            self.latest = now

    @property
    def over(self) -> bool:
        return self.calm_blocks >= _CALM_BLOCKS

    def lasting(self, config: DetectorConfig) -> bool:
        """Enough events and enough time; or on a slow stream, a day and enough events to fit."""
        if self.calm_blocks or self.events < min(config.warmup, self.events_to_adopt):
            return False
        seconds = (self.latest - self.began) / 1000
        if self.events >= self.events_to_adopt:
            has_clock = seconds > 0  # not so when times are missing or stuck
            return not has_clock or seconds >= config.adopt_seconds
        return seconds >= max(_SLOW_STREAM_SECONDS, config.adopt_seconds)
