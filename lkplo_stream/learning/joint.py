"""Joins LKPLO's score with the baselines' evidence, into the one score that users see.

Where events are independent, LKPLO's own score stands. In a series it does not hold the alert
rate: bursts come in runs, and each refit starts a new calibration. So there it becomes one term
beside the baselines' evidence, on a calibration that outlives refits. In both, a plain fault or a
key's burst is flagged whatever the rest says.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from lkplo_stream.baselines.baselines import Expectations
from lkplo_stream.config import DetectorConfig
from lkplo_stream.keys.slots import grown
from lkplo_stream.learning.calibration import Calibration, calibrate_series
from lkplo_stream.learning.fleet import Verdicts
from lkplo_stream.learning.joining import DECIMALS, Findings, Line, join
from lkplo_stream.learning.reservoir import RingBuffer
from lkplo_stream.learning.runs import RUN
from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.compiled import Records

_SAMPLE = 20_000  # enough to count one event in a thousand twenty times
_FEWEST = 200  # raw scores to calibrate on
_SETTLING, _SETTLING_BESIDE_A_MODEL = 32, 512  # first events, whose baselines have no scales yet
_RENEWAL, _SOONEST = 16, 64  # it is calibrated again after a 16th of the sample, or so many events
_NO_LINE = (np.empty(0), np.empty(0))


@dataclass
class JointScore:
    """An event has two raw scores: all the evidence together, and LKPLO's alone.

    The second is for fields that have come apart, each of which may look as ordinary as ever.
    """

    sample: RingBuffer = field(default_factory=lambda: RingBuffer(_SAMPLE, 2))
    calibrations: tuple[Calibration, ...] = ()  # of the two, once there are enough
    due_in: int = 0  # events, until they are calibrated again
    settling: int = _SETTLING  # events, until they join the sample
    runs: Records = field(default_factory=lambda: np.zeros(1, RUN))  # by the slots of keys

    @classmethod
    def beside_a_serving_model(cls) -> JointScore:
        """For baselines that start late, as after an upgrade. There is no hurry to use them."""
        return cls(settling=_SETTLING_BESIDE_A_MODEL)

    def warm_up(self, seen: Expectations) -> None:
        """No model has scored these events, so they count as ordinary to it."""
        self.make_room(int(seen.slots.max()))
        self._learn(np.log1p(np.c_[seen.evidence.mean(axis=1), np.zeros(len(seen.rows))]))

    def score(
        self, seen: Expectations, lkplo: Verdicts, config: DetectorConfig, learn: bool
    ) -> Floats:
        """The events' final scores. Runs go on either way; the sample grows only with `learn`."""
        if config.model.scoring == "paper":
            return lkplo.scores.round(DECIMALS)
        self.make_room(int(seen.slots.max(initial=0)))
        found, count, start = findings(seen, lkplo), len(seen.rows), 0
        scores, raw = np.empty(count), np.empty((count, 2))
        unfaded_ms = 1000.0 * config.adopt_seconds
        while start < count:
            stop = min(start + self.renew_if_due(), count) if learn else count
            join(found, self.runs, unfaded_ms, scores, raw, start, stop, self.lines)
            if learn:
                self._learn(raw[start:stop])
            start = stop
        return scores

    def renew_if_due(self) -> int:
        """Returns how many more events its calibrations hold for."""
        if self.due_in <= 0:
            self.calibrations = self._renewed()
            self.due_in = max(len(self.sample) // _RENEWAL, _SOONEST)
        return self.due_in

    @property
    def lines(self) -> tuple[Line, Line]:
        together, alone = [one.line for one in self.calibrations] or [_NO_LINE] * 2
        return together, alone

    def preview(
        self, seen: Expectations, lkplo: Verdicts, config: DetectorConfig, learn: bool
    ) -> Floats:
        """The score that each event would get if it came next. Changes nothing."""
        calibrations = self._renewed() if learn and self.due_in <= 0 else self.calibrations
        self.make_room(int(seen.slots.max(initial=0)))
        apart = JointScore(self.sample, calibrations, runs=self.runs[seen.slots])
        own_slots = replace(seen, slots=np.arange(len(seen.slots)))
        return apart.score(own_slots, lkplo, config, learn=False)

    def make_room(self, last_slot: int) -> None:
        if last_slot >= len(self.runs):
            self.runs = grown(self.runs, 2 * last_slot + 1)

    def _renewed(self) -> tuple[Calibration, ...]:
        is_enough = len(self.sample) >= _FEWEST
        return tuple(map(calibrate_series, self.sample.values().T)) if is_enough else ()

    def _learn(self, raw: Floats) -> None:
        settled = raw[self.settling :]
        self.sample.extend(settled[~np.isnan(settled[:, 0])])
        self.settling, self.due_in = max(self.settling - len(raw), 0), self.due_in - len(raw)


def findings(seen: Expectations, lkplo: Verdicts) -> Findings:
    own = (
        seen.rows,
        seen.evidence,
        seen.plain,
        seen.bursts,
        seen.is_series,
        seen.slots,
        seen.evicts,
    )
    return Findings(*own, lkplo.scores, lkplo.dependent, lkplo.held, lkplo.in_held_change)
