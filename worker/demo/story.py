"""The events that the demo plays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice

from river.datasets import Shuttle

TITLE = "NASA Shuttle sensor readings (UCI Statlog, as shipped with River)"
DRIFT = "drift injected: sensors f1 and f3 now read 80 too high, for good"

_START = 1_767_225_600_000  # the data has no clock, so readings are given one a second from here


@dataclass(frozen=True)
class Reading:
    event: dict[str, int]
    anomalous: bool


def readings(count: int, drift_at: int) -> Iterator[Reading]:
    for number, (sensors, label) in enumerate(islice(cycle(Shuttle()), count)):
        event = {"reading": number, "ts": _START + 1000 * number, **sensors}
        if number >= drift_at:
            event["f1"] += 80
            event["f3"] += 80
        yield Reading(event, bool(label))
