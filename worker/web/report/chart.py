"""The score over time, as shapes in a box of 100 by 100 that the page stretches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from worker.web.report.outcome import Outcome
from worker.wording import when

COLUMNS = 600
_TICKS = (0, 1, 3, 10, 30, 100, 300, 1_000, 3_000, 10_000)


@dataclass(frozen=True)
class Chart:
    """Events are evenly spaced, in time order. The score's axis is logarithmic."""

    calm: str  # SVG paths: each column's peak, where it is under the threshold
    flagged: str  # and where it is over
    labelled: str  # a mark for each column that has a labelled anomaly
    threshold: float
    notices: list[tuple[float, str, str]]  # x, kind, message
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, int]]


def draw(outcome: Outcome) -> Chart:
    scores, count = outcome.scores, len(outcome.scores)
    starts = np.unique(np.arange(COLUMNS) * count // COLUMNS)
    edges = 100 * np.append(starts, count) / count
    peaks = np.fmax.reduceat(scores, starts)
    top = 1.1 * max(np.nanmax(scores), 2 * outcome.threshold)

    def y(score: float) -> float:
        return round(100 - 100 * float(np.log1p(score) / np.log1p(top)), 2)

    def bars(chosen: NDArray[np.bool_]) -> str:
        return "".join(
            f"M{edges[i]:.2f} 100V{tops[i]}H{edges[i + 1]:.2f}V100z" for i in np.flatnonzero(chosen)
        )

    tops = [y(peak) for peak in np.nan_to_num(peaks)]
    ticks = (np.linspace(0, 1, 4) * (count - 1)).astype(int).tolist()
    return Chart(
        calm=bars(peaks <= outcome.threshold),
        flagged=bars(peaks > outcome.threshold),
        labelled=strip(outcome.truth == 1),
        threshold=y(outcome.threshold),
        notices=[(round(100 * n.position / count, 2), n.kind, n.message) for n in outcome.notices],
        x_ticks=[(100 * p / count, when(outcome.times[p]) or f"event {p:,}") for p in ticks],
        y_ticks=[(y(tick), tick) for tick in _TICKS if tick <= top],
    )


def strip(is_marked: NDArray[np.bool_]) -> str:
    """A path over the columns that have a marked event."""
    columns = np.zeros(COLUMNS + 2, int)
    columns[1 + np.flatnonzero(is_marked) * COLUMNS // len(is_marked)] = 1
    edges = (100 * np.flatnonzero(np.diff(columns)) / COLUMNS).reshape(-1, 2)
    return "".join(f"M{start:.2f} 0H{stop:.2f}V100H{start:.2f}z" for start, stop in edges)
