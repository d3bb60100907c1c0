"""Takes an engine apart: a small head, and bulky parts that can each be saved in their own time."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.inference import Field
from lkplo_stream.snapshot.codec import pack
from lkplo_stream.stream.engine import Engine
from lkplo_stream.stream.fleet import Member
from lkplo_stream.stream.learner import Learner
from lkplo_stream.stream.ledger import Ledger

SHARED, HISTORY, LOOKOUT, KEY = "shared", "history", "lookout", "key/"

_SMALL_HISTORY = 4_096  # values; so small a history is kept as current as the head


@dataclass(frozen=True)
class Watched:
    fields: tuple[Field, ...]
    events: int  # that the history has taken
    evicted: int


@dataclass(frozen=True)
class Head:
    config: DetectorConfig
    ledger: Ledger
    watched: Watched | None  # None during the warm-up, when there are no parts


@dataclass(frozen=True)
class SavedMember:
    learner: Learner | None
    rows: list[Floats]  # of a key too young to have one


@dataclass(frozen=True)
class Part:
    """A head goes with any earlier copy of a part that had the same `decisions`."""

    version: Hashable  # differs whenever the content does
    decisions: Hashable  # None if a head can do without the part altogether
    pack: Callable[[], bytearray]


def head_of(engine: Engine) -> Head:
    watch = engine.watch
    if watch is None:
        return Head(engine.config, engine.ledger, None)
    watched = Watched(watch.schema.used, watch.history.events, watch.fleet.evicted)
    return Head(engine.config, engine.ledger, watched)


def parts_of(engine: Engine) -> dict[str, Part]:
    """By name, with the keys in the order in which they would be evicted."""
    if (watch := engine.watch) is None:
        return {}
    history, start = watch.history, prefix(engine.ledger)
    current = history.events if history.size <= _SMALL_HISTORY else None
    return {
        start + SHARED: _part(watch.fleet.shared),
        start + HISTORY: Part(history.events, current, lambda: pack(history.save())),
        start + LOOKOUT: Part(engine.ledger.position, None, partial(pack, watch.schema.lookout)),
        **{start + KEY + key: _part(member) for key, member in watch.fleet.keys.items()},
    }


def prefix(ledger: Ledger) -> str:
    """Of the parts' names. It keeps those from before a fresh warm-up from passing as copies."""
    return f"{ledger.watched_from}/"


def _part(member: Member) -> Part:
    if not isinstance(member, Learner):
        return Part(len(member), None, partial(pack, SavedMember(None, member)))
    decisions = (member.regime and member.regime.id, member.decisions)
    return Part((member.position, decisions), decisions, partial(pack, SavedMember(member, [])))
