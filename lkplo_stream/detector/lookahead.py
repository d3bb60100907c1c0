"""Scores single events ahead of a detector, whose every call costs as much as dozens of events.

A detector decides things only at fixed counts of events. Until the next, nothing changes but the
judge's memory, so a copy of that gives the very scores that it will give.
"""

from __future__ import annotations

import math
import struct
from functools import partial
from typing import Any

import numpy as np

from lkplo_stream.events.paths import Event
from lkplo_stream.features.rows import without_past
from lkplo_stream.judge.modes import FROZEN, LEARN, PREVIEW
from lkplo_stream.numerics.arrays import LARGEST
from lkplo_stream.numerics.compiled import prepared
from lkplo_stream.state.state import State
from lkplo_stream.state.substream import Learned


class Lookahead:
    """For events with neither key nor time. `left` is how many more it can take."""

    def __init__(self, state: State, learned: Learned) -> None:
        schema, regime = learned.schema, learned.fleet.shared.regime
        assert regime
        self._learned, self._regime, self._fields = learned, regime, schema.used
        self._learns = state.main.is_learning
        names, self._values = schema.plain_numbers, np.zeros((1, len(schema.used)))
        self._names = names if len(names) == len(schema.used) and not schema.retired else None
        self._pack = partial(struct.Struct(f"{len(schema.used)}d").pack_into, self._values.data, 0)
        self._numbers = [index for index, one in enumerate(schema.used) if one.use == "number"]
        self._needs_all = state.config.adapt != "auto" or not self._numbers

        self._score, probe = np.empty(1), without_past(self._values)
        self._verdicts = learned.fleet.preview(probe, [None])
        judge, score, self._rows = learned.judge.rehearsal(
            schema.used, self._values, self._verdicts.for_the_judge, self._score, self._learns
        )
        self._judge, self._join = prepared(judge, LEARN), prepared(score)
        self._encode = regime.pipeline.encoder.encode
        self._raw_scores = prepared(regime.raw_scores, self._encode(probe))
        self._scored: bytes | None = None  # the values that the model's score is for
        self._follow_decisions()

    @classmethod
    def of(cls, state: State, in_step: Lookahead | None) -> Lookahead | None:
        """None while any event may change more: in a warm-up, or with kinds or missing fields.

        It is the one that is `in_step`, having taken the same events, unless much has changed.
        """
        learned = state.main.learned
        if learned is None or state.kinds or state.waiting or state.config.model.scoring == "paper":
            return None
        if learned.latecomers.ends_in_stray or (learned.missing and learned.missing.absent.any()):
            return None
        if not (
            in_step
            and in_step._regime is state.main.regime
            and in_step._fields is learned.schema.used
            and in_step._learns == state.main.is_learning
        ):
            return cls(state, learned)
        in_step._follow_decisions()
        return in_step

    def score(self, event: Event) -> float | None:
        """As if it came next. None if it lacks so much that only the detector can tell."""
        if not self._read(event):
            return None
        self._rate(PREVIEW)
        return self._score.item()

    def take(self, event: Event) -> bool:
        """Move past an event that the detector is to get later. False if it must get it now."""
        if not self._read(event):
            return False
        self._rate(LEARN if self._learns else FROZEN)
        self._scored = None
        self.left -= 1
        return True

    def _follow_decisions(self) -> None:
        learned, learner = self._learned, self._learned.fleet.shared
        self.left = min(learner.left_in_block, learned.schema.until_review)
        self._verdicts.regimes.clear()
        self._verdicts.assign(np.arange(1), learner, self._regime, learner.holds_change)
        self._scored = None

    def _rate(self, mode: int) -> None:
        """Score the values in hand. The model is asked only once for the same event."""
        self._judge(mode)
        if (values := self._values.tobytes()) != self._scored:
            raw = self._raw_scores(self._encode(self._rows))
            self._verdicts.scores[:], self._scored = self._regime.calibration.score(raw), values
        self._join()

    def _read(self, event: Event) -> bool:
        if self._names:
            numbers: list[Any] = list(map(event.get, self._names))
            try:
                if math.hypot(*numbers) < LARGEST:  # so none is NaN either
                    self._pack(*numbers)
                    return True
            except (TypeError, OverflowError):
                pass
        self._values[:] = self._learned.schema.read([event])
        is_known = ~np.isnan(self._values[0])
        return bool(is_known.all() if self._needs_all else is_known[self._numbers].any())
