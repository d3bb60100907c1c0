"""Fault or new normal? A sudden change is held apart until it has passed or has lasted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.rows import TIME
from lkplo_stream.stream.reservoir import Reservoir

OUTLIER = 3.0
"""Learning treats a higher score as an outlier, whatever the alert rate is."""

_CALM_BLOCKS = 3  # in a row, before a change counts as over
_SLOW_STREAM_SECONDS = 24 * 3600
_MANY_OUTLIERS, _MOSTLY_UNUSUAL = 0.15, 0.45  # shares of a block, beyond what is expected


def upset(scores: Floats, foreign_share: float, dependent: bool, young: bool) -> float:
    """How badly a block of events fits the model. From 1 up it is a sudden change.

    Either many events are outliers, or most are in what should be the oddest tenth. Where events
    follow from each other, a block is only a few independent ones and is often unusual as a whole.
    There it takes more outliers, and nearly all while the model has seen little of the wandering.
    """
    outliers = int(np.count_nonzero(scores > OUTLIER)) / len(scores) - foreign_share
    if dependent:
        return outliers / (0.9 - foreign_share if young else 0.4)
    return max(outliers / _MANY_OUTLIERS, unusual(scores, foreign_share))


def unusual(scores: Floats, foreign_share: float) -> float:
    """From 1 up, most of the block is in what should be the oddest tenth."""
    return (int(np.count_nonzero(scores > 1)) / len(scores) - foreign_share - 0.1) / _MOSTLY_UNUSUAL


@dataclass
class Change:
    """The events since a sudden change began, kept out of the serving model's reservoir."""

    wait: int  # events that it must last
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
        if self.calm_blocks or self.events < min(config.warmup, self.wait):
            return False
        seconds = (self.latest - self.began) / 1000
        if self.events >= self.wait:
            has_clock = seconds > 0  # not so when times are missing or stuck
            return not has_clock or seconds >= config.adopt_seconds
        return seconds >= max(_SLOW_STREAM_SECONDS, config.adopt_seconds)
