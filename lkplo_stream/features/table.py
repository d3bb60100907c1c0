"""Events held by column, for a driver that can decode them so without a dict for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

from lkplo_stream.arrays import Floats
from lkplo_stream.features.paths import Event, Path


@dataclass
class Table(Sequence[dict[str, Any]]):
    numbers: Floats  # (n, k); NaN where an event lacks the field
    places: dict[str, int]  # of the top-level fields that are in `numbers`
    others: dict[str, list[Any]]  # every other top-level field's values; None where it is lacking

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, at: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, at: slice) -> Table: ...
    def __getitem__(self, at: int | slice) -> dict[str, Any] | Table:
        others = {name: values[at] for name, values in self.others.items()}
        if isinstance(at, slice):
            return Table(self.numbers[at], self.places, others)
        row = self.numbers[at].tolist()
        event = {name: row[i] for name, i in self.places.items() if not math.isnan(row[i])}
        return event | {name: value for name, value in others.items() if value is not None}

    def column(self, name: str) -> list[Any]:
        if name in self.places:
            values = self.numbers[:, self.places[name]].tolist()
            return [None if math.isnan(value) else value for value in values]
        return self.others.get(name) or [None] * len(self)

    def pop(self, name: str) -> list[Any]:
        values = self.column(name)
        self.places = {other: i for other, i in self.places.items() if other != name}
        self.others.pop(name, None)
        return values


def column(events: Sequence[Event], path: Path) -> list[Any]:
    """Each event's value at `path`; None where it has none."""
    name = path[0]
    if isinstance(events, Table):
        values = events.column(name)
    else:
        values = [event.get(name) for event in events]
    for step in path[1:]:
        values = [_child(value, step) for value in values]
    return values


def _child(value: object, step: object) -> object:
    if isinstance(value, dict):
        return value.get(step)
    if isinstance(value, list | tuple) and isinstance(step, int) and step < len(value):
        return value[step]
    return None
