"""When a refit is due. Positions are counts of events."""

from __future__ import annotations

from lkplo_stream.stream.refit import Reason
from lkplo_stream.stream.reservoir import Reservoir

_GROWTH = 1.5  # times the rows of the last fit
_REST = 1_024  # events between refits for drift
_FIRST_RETRY = 256  # events; doubles with each failure in a row


class Schedule:
    def __init__(self) -> None:
        self._rows = 0  # that the serving model was fitted on
        self._fitted_at = 0
        self._not_before = 0
        self._failures = 0
        self._drifted = self._urgent = False
        self._settle_at: int | None = None

    def fitted(self, position: int, rows: int, capacity: int) -> None:
        # A refit right after a drift is mostly on rows from before it, so another follows once
        # the reservoir, which takes every second event, has turned over.
        self._settle_at = position + 2 * capacity if self._drifted else None
        self._rows, self._fitted_at = rows, position
        self._failures, self._drifted = 0, False
        self._urgent = False

    def postpone(self, position: int) -> None:
        self._not_before = position + _FIRST_RETRY * 2 ** min(self._failures, 6)
        self._failures += 1

    def drifted(self, urgent: bool) -> bool:
        """Note a drift. True if it is news."""
        self._urgent |= urgent
        news, self._drifted = not self._drifted, True
        return news

    def allows(self, position: int) -> bool:
        return position >= self._not_before

    def due(self, position: int, reservoir: Reservoir, fields_changed: bool) -> Reason | None:
        if not self.allows(position):
            return None
        rows = len(reservoir.inliers)
        if rows > self._rows and rows >= min(_GROWTH * self._rows, reservoir.capacity):
            return "growth"
        rested = position - self._fitted_at >= _REST
        if fields_changed and rested:
            return "fields"
        settled = self._settle_at is not None and position >= self._settle_at
        return "drift" if (self._drifted and rested) or self._urgent or settled else None
