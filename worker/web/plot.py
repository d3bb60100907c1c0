"""A field's readings against what was expected, as SVG paths in a box of 100 by 100.

The dashboard and the report both stretch that box, so they show the same picture.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from worker import wording
from worker.records import Readings

Floats = NDArray[np.float64]

_LOWEST, _HIGHEST, _LOW, _HIGH, _LOWEST_FLAGGED, _HIGHEST_FLAGGED = range(6)
_FARTHEST = 2.5  # times the usual range: room that is given to what lies beyond it, on each side
_MARGIN, _TICK_GAP = 6, 17  # of the height
_BREAK = 8  # times the usual step, after which a line is not drawn across a gap
_LARGEST = 1e150


@dataclass(frozen=True)
class Plot:
    field: str
    band: str  # the expected range
    expected: str
    observed: str
    flagged: str  # dots
    y_ticks: list[tuple[float, str]]
    is_squeezed: bool  # its axis, beyond the usual range
    x_ticks: Sequence[tuple[float, int]] = ()  # with their times


class Columns:
    """Gathers any number of readings in a fixed number of columns, and keeps every extreme."""

    def __init__(self, count: int) -> None:
        self._edges = np.full((6, count), np.nan)
        self._expected, self._counts = np.zeros(count), np.zeros(count)

    def add(self, columns: NDArray[np.intp], values: Floats, flagged: NDArray[np.bool_]) -> None:
        """`values` are (n, observed | expected | low | high), and `columns` do not fall."""
        observed, expected, low, high = values.clip(-_LARGEST, _LARGEST).T
        odd = np.where(flagged, observed, np.nan)
        starts = np.flatnonzero(np.diff(columns, prepend=-1))
        own = columns[starts]
        for edge, one in enumerate((observed, observed, low, high, odd, odd)):
            extreme = np.fmax if edge % 2 else np.fmin
            self._edges[edge, own] = extreme(self._edges[edge, own], extreme.reduceat(one, starts))
        self._expected[own] += np.add.reduceat(np.nan_to_num(expected), starts)
        self._counts[own] += np.add.reduceat(~np.isnan(expected), starts, dtype=float)

    def draw(self, field: str, x_ticks: Sequence[tuple[float, int]] = ()) -> Plot | None:
        """None unless there are two readings."""
        if len(filled := np.flatnonzero(~np.isnan(self._edges[_LOWEST]))) < 2:
            return None
        edges, counts = self._edges[:, filled], self._counts[filled]
        expected = self._expected[filled] / np.where(counts, counts, np.nan)
        axis, xs = _Axis(edges, expected), x_of(filled, len(self._counts))
        ys, steps = axis.y(edges), np.diff(filled)
        pieces = np.split(
            np.arange(len(filled)), 1 + np.flatnonzero(steps > _BREAK * np.median(steps))
        )
        ranged = [
            own for one in pieces if len(own := one[~np.isnan(ys[_LOW, one] + ys[_HIGH, one])])
        ]
        dots = {
            (x, y) for edge in ys[_LOWEST_FLAGGED:] for x, y in zip(xs, edge, strict=True) if y >= 0
        }
        return Plot(
            field,
            band="".join(
                _line(np.r_[xs[one], xs[one][::-1]], np.r_[ys[_HIGH, one], ys[_LOW, one][::-1]])
                + "z"
                for one in ranged
            ),
            expected="".join(_line(xs[one], axis.y(expected[one])) for one in pieces),
            observed="".join(_line(xs[one].repeat(2), ys[:_LOW, one].T.ravel()) for one in pieces),
            flagged="".join(f"M{x:g} {y:g}h0" for x, y in sorted(dots)),
            y_ticks=axis.ticks(),
            is_squeezed=axis.is_squeezed,
            x_ticks=x_ticks,
        )


def x_of(columns: NDArray[np.intp], count: int) -> Floats:
    return np.round(100 * (columns + 0.5) / count, 1)


def of_context(context: Readings) -> Plot | None:
    """An incident's readings, evenly spaced, so that a long one does not hide what came before."""
    lists = (context.observed, context.expected, context.low, context.high)
    numbers = [[None if isinstance(one, str) else one for one in own] for own in lists]
    if (count := len(context.ts)) < 2:
        return None
    columns, flagged = Columns(count), np.array(context.anomaly)
    columns.add(np.arange(count), np.array(numbers, float).T, flagged)
    start = int(flagged.argmax())
    marked = [0, *[start] * (0.3 < start / count < 0.8), count - 1]
    xs = x_of(np.arange(count), count).tolist()
    return columns.draw(
        context.field, [(xs[i], at) for i in marked if (at := context.ts[i]) is not None]
    )


class _Axis:
    """Linear, but that one far spike is not let flatten all the rest."""

    def __init__(self, edges: Floats, expected: Floats) -> None:
        calm = np.isnan(edges[_LOWEST_FLAGGED])
        usual = edges[:_LOWEST_FLAGGED, calm] if calm.any() else edges[_LOW:_LOWEST_FLAGGED]
        known = usual[~np.isnan(usual)] if not np.isnan(usual).all() else expected
        low, high = np.quantile(np.nan_to_num(known), [0.02, 0.98], method="nearest")
        lowest, highest = min(edges[_LOWEST].min(), low), max(edges[_HIGHEST].max(), high)
        if low == high:
            low, high = lowest, highest
        room = _FARTHEST * (high - low)
        self._values = np.array([lowest, low, high, highest])
        self._heights = np.cumsum(
            [0, min(low - lowest, room), high - low, min(highest - high, room)]
        )
        self.is_squeezed = bool(max(low - lowest, highest - high) > room)

    def y(self, values: Floats) -> Floats:
        if not self._heights[-1]:
            return np.where(np.isnan(values), np.nan, 50)
        share = np.interp(values, self._values, self._heights) / self._heights[-1]
        return np.asarray(np.round(100 - _MARGIN - share * (100 - 2 * _MARGIN), 1))

    def ticks(self) -> list[tuple[float, str]]:
        lowest, low, high, highest = self._values.tolist()
        ticks: list[tuple[float, str]] = []
        for value, other in ((highest, low), (lowest, high), (high, low), (low, high)):
            y = float(self.y(np.array(value)))
            if all(abs(y - taken) >= _TICK_GAP for taken, _ in ticks):
                ticks.append((y, wording.value(value, other)))
        return ticks


def _line(xs: Floats, ys: Floats) -> str:
    points = dict.fromkeys(
        f"{x:g} {y:g}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True) if y >= 0
    )
    return f"M{' '.join(points)}h0" if points else ""
