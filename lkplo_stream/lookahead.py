"""Scores single events ahead of a detector, whose every call costs as much as dozens of events.

A detector decides things only at fixed counts of events. Until the next, nothing changes but the
baselines and the runs, so a copy of those gives the very scores that it will give.
"""

from __future__ import annotations

import struct
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from lkplo_stream.arrays import LARGEST
from lkplo_stream.baselines.turn import FROZEN, LEARN, PREVIEW
from lkplo_stream.events.paths import Event
from lkplo_stream.learning.joining import join
from lkplo_stream.learning.joint import findings
from lkplo_stream.state import State
from lkplo_stream.substream import Learned


class Lookahead:
    """For events with neither key nor time. `left` is how many more it can take."""

    def __init__(self, state: State, learned: Learned) -> None:
        schema, joint, learner = learned.schema, learned.joint, learned.fleet.shared
        assert learner.regime
        self._schema, self._regime, self._learns = schema, learner.regime, state.main.is_learning
        self.left = min(learner.left_in_block, schema.until_review)
        self.left = min(self.left, joint.renew_if_due()) if self._learns else self.left

        names, self._values = schema.plain_numbers, np.zeros((1, len(schema.used)))
        self._names = names if len(names) == len(schema.used) and not schema.retired else None
        self._pack = partial(struct.Struct(f"{len(schema.used)}d").pack_into, self._values.data)
        self._numbers = [index for index, one in enumerate(schema.used) if one.use == "number"]
        self._needs_all = learned.missing is not None or not self._numbers
        self._scored: bytes | None = None  # the values that `_score` and `_trial` are for

        self._judge, seen = learned.baselines.rehearsal(schema.used, self._values)
        verdicts = learned.fleet.preview(np.zeros_like(seen.rows), [None])
        self._rows, self._lkplo, self._score = seen.rows, verdicts.scores, np.empty(1)
        trial = joint.runs.copy()
        self._runs, self._trial = joint.runs.copy().view(float), trial.view(float)
        unfaded_ms, raw = 1000.0 * state.config.adopt_seconds, np.empty((1, 2))
        found = findings(seen, verdicts)
        self._join = partial(join, found, trial, joint.lines, unfaded_ms, self._score, raw, 0, 1)

    @classmethod
    def of(cls, state: State) -> Lookahead | None:
        """None while any event may change more: in a warm-up, or with kinds or missing fields."""
        learned = state.main.learned
        if learned is None or state.kinds or state.waiting or state.config.model.scoring == "paper":
            return None
        is_missing = learned.missing is not None and bool(learned.missing.absent.any())
        return None if is_missing or learned.latecomers.ends_in_stray else cls(state, learned)

    def score(self, event: Event) -> float | None:
        """As if it came next. None if it lacks so much that only the detector can tell."""
        if not self._read(event):
            return None
        self._judge(PREVIEW, self._learns)
        self._rate()
        return self._score.item()

    def take(self, event: Event) -> bool:
        """Move past an event that the detector is to get later. False if it must get it now."""
        if not self._read(event):
            return False
        self._judge(LEARN if self._learns else FROZEN, self._learns)
        if self._values.tobytes() != self._scored:
            self._rate()
        self._runs[:], self._scored = self._trial, None
        self.left -= 1
        return True

    def _rate(self) -> None:
        self._lkplo[:], self._trial[:] = self._regime.score(self._rows), self._runs
        self._join()
        self._scored = self._values.tobytes()

    def _read(self, event: Event) -> bool:
        if self._names:
            with suppress(TypeError, struct.error, OverflowError):
                numbers: list[Any] = list(map(event.get, self._names))
                self._pack(0, *numbers)
                if sum(map(abs, numbers)) < LARGEST:  # so none is NaN either
                    return True
        self._values[:] = self._schema.read([event])
        is_known = ~np.isnan(self._values[0])
        return bool(is_known.all() if self._needs_all else is_known[self._numbers].any())
