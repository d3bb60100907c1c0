"""What goes into a detector, and what comes out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from lkplo_stream.arrays import Floats, Mask
from lkplo_stream.features.paths import Event
from lkplo_stream.stream.incident import Incident
from lkplo_stream.stream.notices import Notice


@dataclass(frozen=True)
class Ids:
    """The events' ids, spelled only when one is asked for."""

    prefix: str
    numbers: Sequence[int]

    def __getitem__(self, place: int) -> str:
        return f"{self.prefix}{self.numbers[place]}"


@dataclass(frozen=True)
class Source:
    """Where and when each event of a batch came from."""

    ids: Sequence[str] | Ids
    keys: Sequence[str | None]
    times: Floats  # epoch milliseconds; NaN if unknown
    tags: Sequence[bytes | None]  # the driver's own; an incident keeps that of its first event


@dataclass(frozen=True)
class Batch:
    events: Sequence[Event] | Floats
    source: Source

    def __len__(self) -> int:
        return len(self.events)


@dataclass(frozen=True)
class Result:
    """The verdicts on a run of events, in their order, and what happened meanwhile."""

    scores: Floats
    """-log10 of the chance that a normal event looks this odd. NaN if warming or rejected."""
    anomalies: Mask
    """Whether the score is above -log10 of the alert rate."""
    models: list[str | None]
    """The id of the model that gave each score."""
    rejected: dict[int, str]
    """Why an event could not be used, by its place in the run."""
    incidents: list[Incident]
    notices: list[Notice]

    def __len__(self) -> int:
        return len(self.scores)
