"""The arithmetic of the joint score, as one compiled pass over events."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lkplo_stream.features.rows import EXCESS, TIME
from lkplo_stream.learning.change import OUTLIER
from lkplo_stream.learning.runs import follow_run
from lkplo_stream.numerics.arrays import Floats, Ints, Mask
from lkplo_stream.numerics.compiled import Records, entry, kernel

DECIMALS = 4
"""Of a score: short to print, and the same however rows were batched."""

_LKPLO_WEIGHT = 0.5  # of its view, beside the mean evidence of the fields
_ALONE_DISCOUNT = 0.5  # off the score that it has by itself, so that it adds few false alarms
_FLOOR_SHARE = 0.4  # of LKPLO's score up to `OUTLIER`, so that it still ranks the quiet events
_ROOM_IN_A_SERIES = 2  # for a value that is far out for its key, since bursts are common there
_PLAIN_SLOPE = 2  # so that twice the margin scores 4, and a thousand times 7

Line = tuple[Floats, Floats]
"""As `Calibration.line`; empty while there is no calibration."""


class Findings(NamedTuple):
    """On each event: from its `Expectations`, and then from its `Verdicts`."""

    rows: Floats
    evidence: Floats
    plain: Floats
    bursts: Floats
    is_series: Mask
    slots: Ints
    evicts: Mask
    lkplo: Floats
    dependent: Mask
    held: Mask
    in_held_change: Mask


@entry
def join(
    found: Findings,
    runs: Records,
    unfaded_ms: float,
    scores: Floats,
    raw: Floats,
    start: int,
    stop: int,
    lines: tuple[Line, Line],
) -> None:
    """Fills in these events' `scores`, and in `raw` (n, 2) what each adds to the sample, or NaN."""
    fields = found.evidence.shape[1]
    for event in range(start, stop):
        total = highest = margin = 0.0
        for field in range(fields):
            total += found.evidence[event, field]
            highest = max(highest, found.evidence[event, field])
            margin = max(margin, found.plain[event, field])
        score = lkplo = found.lkplo[event]
        view = math.log1p((lkplo / OUTLIER) ** 4)  # which adds little until LKPLO sees an outlier
        raw[event, 0] = math.log1p(total / fields + _LKPLO_WEIGHT * view)
        raw[event, 1] = math.log1p(lkplo)
        is_series = found.is_series[event] or found.dependent[event]
        if len(lines[0][0]):
            alone = _alone(lines[1], lkplo) if fields > 1 else 0.0
            joint = follow_run(
                runs[found.slots[event]],
                max(_interpolated(lines[0], raw[event, 0]), alone),
                raw[event],
                found.rows[event, TIME],
                found.evicts[event],
                found.held[event],
                unfaded_ms,
            )
            # Some one field must be clearly off, or a calm stream would flag what is rare but tiny.
            ceiling = max(highest + view, alone)
            floor = lkplo if found.in_held_change[event] else _FLOOR_SHARE * min(lkplo, OUTLIER)
            score = max(min(joint, ceiling), floor) if is_series else lkplo
        margin = max(margin, found.rows[event, EXCESS] / (_ROOM_IN_A_SERIES if is_series else 1))
        if margin >= 1:
            score = max(score, OUTLIER + 0.01 + _PLAIN_SLOPE * math.log1p(math.log(margin)))
        scores[event] = np.rint(max(score, found.bursts[event, 0]) * 10**DECIMALS) / 10**DECIMALS


@kernel
def _alone(line: Line, lkplo: float) -> float:
    """LKPLO's score on the joint calibration, and never above its own; 0 unless that flags."""
    if lkplo - _ALONE_DISCOUNT <= OUTLIER:
        return 0.0
    score = min(_interpolated(line, math.log1p(lkplo)), lkplo) - _ALONE_DISCOUNT
    return score if score > OUTLIER else 0.0


@kernel
def _interpolated(line: Line, raw: float) -> float:
    (knots, scores), below = line, 0
    if raw <= knots[0]:
        return float(scores[0])
    while below + 2 < len(knots) and knots[below + 1] <= raw:  # most events are low
        below += 1
    slope = (scores[below + 1] - scores[below]) / (knots[below + 1] - knots[below])
    return float(scores[below] + slope * (raw - knots[below]))
