"""When the next commit is due. Handed the time."""

from __future__ import annotations

_SOONEST, _LATEST = 0.1, 1.0  # seconds after the last commit
_PATIENCE = 10  # times what the last one took, so that commits cost a tenth of the loop at most


class Cadence:
    def __init__(self) -> None:
        self._ended = self._took = 0.0

    def due(self, now: float, interval: float, urgent: bool) -> bool:
        wanted = max(_SOONEST if urgent else interval, _PATIENCE * self._took)
        return now - self._ended >= min(wanted, _LATEST)

    def note(self, began: float, ended: float) -> None:
        self._ended, self._took = ended, ended - began
