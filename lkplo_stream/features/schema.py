"""Which fields are features, as inferred from the warm-up's events."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.numbers import number, numbers
from lkplo_stream.features.paths import Event, Path, column, covers, dotted, folded, leaves

MAX_FIELDS = 1_000
MAX_NAME = 200


@dataclass(frozen=True)
class Schema:
    paths: tuple[Path, ...]

    @property
    def names(self) -> list[str]:
        return [dotted(path) for path in self.paths]

    def encode(self, events: Sequence[Event]) -> Floats:
        """(n, d), with NaN for what is missing."""
        return np.column_stack([numbers(column(events, path)) for path in self.paths])


def usable_fields(event: Event, config: DetectorConfig) -> dict[Path, float]:
    """The event's numbers that the settings allow."""
    allowed = ((path, number(value)) for path, value in leaves(event) if _allowed(path, config))
    return {path: value for path, value in allowed if not math.isnan(value)}


def infer(warmup: Sequence[dict[Path, float]], config: DetectorConfig) -> Schema:
    """From each warm-up event's `usable_fields`."""
    seen: defaultdict[Path, list[float]] = defaultdict(list)
    for fields in warmup:
        for path, value in fields.items():
            seen[path].append(value)
    commonest = sorted(seen, key=lambda path: -len(seen[path]))[:MAX_FIELDS]
    chosen = [
        path
        for path in commonest
        if config.features or (len(seen[path]) >= len(warmup) / 20 and not _counts_up(seen[path]))
    ]
    # In order of name, so that the order of fields within an event changes nothing.
    return Schema(tuple(sorted(chosen or commonest, key=lambda path: folded(dotted(path)))))


def _allowed(path: Path, config: DetectorConfig) -> bool:
    if len(dotted(path)) > MAX_NAME or any(covers(name, path) for name in config.ignore):
        return False
    return not config.features or any(covers(name, path) for name in config.features)


def _counts_up(values: list[float]) -> bool:
    """Sequence numbers and clocks leave their past behind, so all their values would be odd."""
    return bool(np.mean(np.greater(values[1:], values[:-1])) > 0.99) if len(values) > 1 else False
