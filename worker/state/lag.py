"""Which parts go into a checkpoint, and which may wait. Handed the time; does no I/O."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

from lkplo_stream.snapshot.parts import Part

BYTES_PER_SECOND = 2_000_000
"""Of parts that could wait. A partition with more than this carries in an interval lags longer."""

_HURRIED_BYTES = 16_000_000  # in one checkpoint, which must fit in a transaction's time


class Lag:
    def __init__(
        self, interval: float, saved: Mapping[str, Part], unhurried: Mapping[str, Part]
    ) -> None:
        """`unhurried` parts are not saved yet, and are too many to go into one checkpoint."""
        self._interval = interval
        self._saved: dict[str, tuple[Hashable, Hashable]] = {
            name: (part.version, part.decisions) for name, part in saved.items()
        }
        self._saved |= {name: (None, part.decisions) for name, part in unhurried.items()}
        self._stale_since: dict[str, float] = {}  # the longest stale first
        self._free_at = 0.0

    @property
    def behind(self) -> bool:
        return bool(self._stale_since)

    def due(self, now: float) -> bool:
        oldest = next(iter(self._stale_since.values()), None)
        return oldest is not None and now >= max(oldest + self._interval, self._free_at)

    def pack(
        self, parts: Mapping[str, Part], now: float, hurry: bool
    ) -> Iterator[tuple[str, bytearray]]:
        """Those with new decisions, and of the others those whose time has come."""
        self._saved = {name: self._saved[name] for name in parts if name in self._saved}
        self._stale_since = {name: at for name, at in self._stale_since.items() if name in parts}
        for name, part in parts.items():
            version, decisions = self._saved.get(name, (None, None))
            if part.decisions != decisions:
                yield name, self._pack(name, part)
            elif part.version != version:
                self._stale_since.setdefault(name, now)
        hurried = _HURRIED_BYTES if hurry else 0
        while self.due(now) or (self.behind and hurried > 0):
            name = next(iter(self._stale_since))
            document = self._pack(name, parts[name])
            hurried -= len(document)
            self._free_at = max(self._free_at, now - 1) + len(document) / BYTES_PER_SECOND
            yield name, document

    def _pack(self, name: str, part: Part) -> bytearray:
        self._saved[name] = (part.version, part.decisions)
        self._stale_since.pop(name, None)
        return part.pack()
