"""A notice: something that the detector did or found, apart from an event's verdict."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "swapped",
    "refused",
    "failed",
    "drift",
    "change",
    "held",
    "passed",
    "fields",
    "evicted",
    "restored",
    "control",
]


@dataclass(frozen=True)
class Notice:
    """docs/records.md lists the kinds, and the details of each."""

    kind: Kind
    message: str
    model: str | None  # the model that serves from here on
    key: str | None  # whose model it is about; None for the partition's
    details: Mapping[str, object]
    position: int = 0  # how many events the detector had taken
    time: int | None = None  # of the latest event, in epoch milliseconds
