"""Joins LKPLO's score with the baselines' evidence, into the one score that users see.

Where events are independent, LKPLO's own score stands. In a series it does not hold the alert
rate: bursts come in runs, and each refit starts a new calibration. So there it becomes one term
beside the baselines' evidence, on a calibration that outlives refits. In both, a plain fault or a
key's burst is flagged whatever the rest says.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.baselines.baselines import Expectations
from lkplo_stream.baselines.keys import grown
from lkplo_stream.compiled import Records
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.rows import EXCESS, TIME
from lkplo_stream.learning.calibration import Calibration, calibrate_series
from lkplo_stream.learning.change import OUTLIER
from lkplo_stream.learning.fleet import Verdicts
from lkplo_stream.learning.reservoir import RingBuffer
from lkplo_stream.learning.runs import RUN, follow_runs

_LKPLO_WEIGHT = 0.5  # of its view, beside the mean evidence of the fields
_ALONE_DISCOUNT = 0.5  # off the score that it has by itself, so that it adds few false alarms
_FLOOR_SHARE = 0.4  # of LKPLO's score up to `OUTLIER`, so that it still ranks the quiet events
_ROOM_IN_A_SERIES = 2  # for a value that is far out for its key, since bursts are common there
_PLAIN_SLOPE = 2  # so that twice the margin scores 4, and a thousand times 7

_SAMPLE = 20_000  # enough to count one event in a thousand twenty times
_FEWEST = 200  # raw scores to calibrate on
_SETTLING, _SETTLING_BESIDE_A_MODEL = 32, 512  # first events, whose baselines have no scales yet
_RENEWAL, _SOONEST = 16, 64  # it is calibrated again after a 16th of the sample, or so many events
_DECIMALS = 4  # of a score: short to print, and the same however rows were batched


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
        self._learn(_raw(seen.evidence, np.zeros(len(seen.rows)))[0])

    def score(
        self, seen: Expectations, lkplo: Verdicts, config: DetectorConfig, learn: bool
    ) -> Floats:
        """The events' final scores. Runs go on either way; the sample grows only with `learn`."""
        if config.model.scoring == "paper":
            return lkplo.scores.round(_DECIMALS)
        self.make_room(int(seen.slots.max(initial=0)))
        raw, ceilings = _raw(seen.evidence, lkplo.scores)
        scores, times = lkplo.scores.copy(), seen.rows[:, TIME].copy()
        floors = np.where(lkplo.in_held_change, scores, _FLOOR_SHARE * np.minimum(scores, OUTLIER))
        is_series, start = seen.is_series | lkplo.dependent, 0
        while start < len(raw):
            if learn and self.due_in <= 0:
                self.calibrations = self._renewed()
                self.due_in = max(len(self.sample) // _RENEWAL, _SOONEST)
            part = slice(start, start + self.due_in if learn else None)
            if self.calibrations:
                joint, alone = self._calibrated(raw[part], seen.evidence.shape[1])
                follow_runs(
                    self.runs, joint, raw[part], times[part], seen.slots[part], seen.evicts[part],
                    lkplo.held[part], 1000.0 * config.adopt_seconds,
                )  # fmt: skip
                joint = np.minimum(joint, np.maximum(ceilings[part], alone))
                np.copyto(scores[part], np.maximum(joint, floors[part]), where=is_series[part])
            if learn:
                self._learn(raw[part])
            start += len(raw[part])
        np.maximum(scores, seen.bursts[:, 0], out=scores)
        margins = np.maximum(
            seen.plain.max(axis=1, initial=0),
            seen.rows[:, EXCESS] / np.where(is_series, _ROOM_IN_A_SERIES, 1),
        )
        return np.fmax(scores, _plain_scores(margins)).round(_DECIMALS)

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

    def _calibrated(self, raw: Floats, fields: int) -> tuple[Floats, Floats]:
        """The joint scores; and LKPLO's alone where that flags an event, else 0."""
        together, alone = (one.score(raw[:, i]) for i, one in enumerate(self.calibrations))
        alone = np.minimum(alone, np.expm1(raw[:, 1])) - _ALONE_DISCOUNT  # never above its own
        alone[(alone <= OUTLIER) | (fields == 1)] = 0
        return np.maximum(together, alone), alone

    def _renewed(self) -> tuple[Calibration, ...]:
        is_enough = len(self.sample) >= _FEWEST
        return tuple(map(calibrate_series, self.sample.values().T)) if is_enough else ()

    def _learn(self, raw: Floats) -> None:
        settled = raw[self.settling :]
        self.sample.extend(settled[~np.isnan(settled[:, 0])])
        self.settling, self.due_in = max(self.settling - len(raw), 0), self.due_in - len(raw)


def _raw(evidence: Floats, lkplo: Floats) -> tuple[Floats, Floats]:
    """The two raw scores (n, 2), and the most that the first may score (n,).

    LKPLO's view adds little until it sees an outlier. The ceiling keeps a very calm stream from
    flagging what is rare but tiny: some one field must be clearly off.
    """
    view = np.log1p((lkplo / OUTLIER) ** 4)
    together = evidence.mean(axis=1) + _LKPLO_WEIGHT * view
    return np.log1p(np.column_stack([together, lkplo])), evidence.max(axis=1) + view


def _plain_scores(margins: Floats) -> Floats:
    """The least that an event with a plain fault scores; NaN for the others."""
    beyond = np.log1p(np.log(np.where(margins >= 1, margins, np.nan)))
    return np.asarray(OUTLIER + 0.01 + _PLAIN_SLOPE * beyond)
