"""What the learner did, and why."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["swapped", "refused", "failed", "drift", "change", "held", "passed"]


@dataclass(frozen=True)
class Notice:
    kind: Kind
    message: str
    model: str | None  # the model that serves from here on
    position: int  # how many events the detector had taken
    time: int | None  # of the latest event, in epoch milliseconds
    details: Mapping[str, object] = field(default_factory=dict)
