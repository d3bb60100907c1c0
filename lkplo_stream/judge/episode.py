"""An episode: the one answer to "it is odd; has it lasted?".

A field that has left its range has an episode, and so has a key whose scores are high. Either
ends once its key has been calm for a while, or is adopted as normal once it has lasted.
"""

from __future__ import annotations

from typing import NamedTuple

from lkplo_stream.numerics.compiled import kernel
from lkplo_stream.numerics.records import LARGEST_COUNT, Count, Record

CALM_EVENTS = 10
"""So many calm events in a row end an episode."""

_FEWEST_TO_ADOPT = 8  # events, so that one odd payment and a quiet day make no new normal


class Episode(Record):
    elapsed: float  # milliseconds of event time since it began; 0 without a clock
    length: Count  # its key's events since it began; 0 while there is no episode
    calm: Count  # how many of the latest were calm, in a row


class Adoption(NamedTuple):
    """When an episode becomes the new normal by itself."""

    is_automatic: bool  # otherwise only the operator adopts it
    key_ms: float  # that one key's episode must last
    events: int  # that stand in for that time without a clock, and that a shared one must last
    shared_ms: float  # that an episode of most keys must last, beside those events


@kernel
def extend(episode: Episode, elapsed: float, is_calm: bool) -> None:
    """Count one more event, which came `elapsed` after the last. The first begins the episode."""
    episode.elapsed = episode.elapsed + elapsed if episode.length else 0.0
    episode.length = min(episode.length + 1, LARGEST_COUNT)
    episode.calm = min(episode.calm + 1, LARGEST_COUNT) if is_calm else 0


@kernel
def end(episode: Episode) -> None:
    episode.elapsed, episode.length, episode.calm = 0.0, 0, 0


@kernel
def has_lasted(episode: Episode, milliseconds: float, events: int) -> bool:
    """Whether it has gone on for that long or, where events have no times, for that many."""
    is_long = episode.elapsed >= milliseconds if episode.elapsed else episode.length >= events
    return is_long and episode.length >= _FEWEST_TO_ADOPT


@kernel
def is_due(episode: Episode, adoption: Adoption, shared_for: int) -> bool:
    """Whether it is adopted now. Most keys have been away too for `shared_for` events."""
    if shared_for >= adoption.events and has_lasted(episode, adoption.shared_ms, 0):
        return adoption.is_automatic
    return adoption.is_automatic and has_lasted(episode, adoption.key_ms, adoption.events)
