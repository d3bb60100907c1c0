"""Decides which alerts a receiver is to get, and keeps them in order until it has."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from worker.kafka.published import PublishedAlert

_MAX_OPEN = 10_000  # incidents of a partition, above all that a worker keeps open


@dataclass(eq=False)
class Item:
    partition: int
    offset: int
    alert: PublishedAlert
    record: bytes = b""  # as it was published
    previous: Item | None = None  # the incident's last that was to be delivered
    refusals: int = 0
    is_last_try: bool = False  # the receiver has refused it, and taken another since


class Position(NamedTuple):
    offset: int  # of the first record that is not dealt with
    replay_from: int  # reading from here brings back which incidents the receiver knows as open


class Backlog:
    def __init__(self, min_severity: str) -> None:
        self._min_severity = min_severity
        self.waiting: list[Item] = []
        self._open: defaultdict[int, dict[str, Item]] = defaultdict(dict)  # by partition and id
        self._read: dict[int, int] = {}  # the offset after each partition's last record
        self._committed: dict[int, int] = {}  # at the start

    def begin(self, partition: int, committed: int) -> None:
        self.drop(partition)
        self._committed[partition] = committed

    def drop(self, partition: int) -> None:
        self.waiting = [one for one in self.waiting if one.partition != partition]
        for table in (self._open, self._read, self._committed):
            table.pop(partition, None)

    def add(self, partition: int, offset: int, alert: PublishedAlert | None, record: bytes) -> None:
        """Take a partition's next record; `alert` is None if it is none."""
        if partition not in self._committed:  # it was taken away within the same poll
            return
        if offset < self._read.get(partition, 0):  # the topic was made anew, or truncated
            self._committed[partition] = -1
        self._read[partition], known = offset + 1, self._open[partition]
        if alert is None:
            return
        previous = known.get(alert.incident)
        is_wanted = not alert.muted and self._min_severity in ("warning", alert.severity)
        if not (is_wanted or (previous and not alert.is_open)):  # whoever was told hears the end
            return
        known.pop(alert.incident, None)
        if alert.is_open:
            known[alert.incident] = Item(partition, offset, alert.shortened())
            if len(known) > _MAX_OPEN:
                del known[next(iter(known))]
        if offset >= self._committed[partition]:
            self.waiting.append(Item(partition, offset, alert, record, previous))

    def next(self) -> Item:
        """The oldest. One that was refused lets other incidents pass, to show whose fault it is."""
        if not (oldest := self.waiting[0]).refusals:
            return oldest
        first_of_each = {one.alert.incident: one for one in reversed(self.waiting)}.values()
        in_order = sorted(first_of_each, key=attrgetter("offset"))
        return min(in_order, key=lambda one: (not one.is_last_try, one.refusals))

    def delivered(self, item: Item) -> None:
        self.waiting.remove(item)
        for one in self.waiting:
            one.is_last_try = one.refusals > 0

    def refused(self, item: Item) -> bool:
        """True if it is given up."""
        item.refusals += 1
        if item.is_last_try:
            self.waiting.remove(item)
        return item.is_last_try

    def open_alerts(self) -> list[PublishedAlert]:
        """The last that the receiver has got of each incident that is open to its knowledge."""
        told: dict[str, Item | None] = {}
        for partition, known in self._open.items():
            if self._read.get(partition, -1) >= self._committed[partition]:
                told |= known
        told |= {one.alert.incident: one.previous for one in reversed(self.waiting)}
        return [one.alert for one in told.values() if one]

    def positions(self) -> dict[int, Position]:
        """What may be committed. A partition that is still being replayed has nothing new."""
        positions = {}
        for partition, read in self._read.items():
            waiting = [one for one in self.waiting if one.partition == partition]
            offset = waiting[0].offset if waiting else read
            known = (*self._open[partition].values(), *(one.previous for one in waiting))
            if offset > self._committed[partition]:
                earliest = min((one.offset for one in known if one), default=offset)
                positions[partition] = Position(offset, min(earliest, offset))
        return positions
