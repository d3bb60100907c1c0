"""The small part of an engine's state, which a snapshot never lets lag."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from lkplo_stream.features.inference import Sample
from lkplo_stream.stream.incidents import Incidents


@dataclass
class Ledger:
    """What an engine knows apart from what it has learned."""

    incidents: Incidents
    warmup: list[tuple[Sample, float]] = field(default_factory=list)  # events, and their times
    position: int = 0
    time: float = math.nan
    watched_from: int = 0  # the position at which the last warm-up ended
    strangers: int = 0
    evictions_told: int = 0
    frozen: bool = False  # by the operator, for the whole partition
    switches: int = 0  # how often that was set, so that no key's learner must be saved for it
