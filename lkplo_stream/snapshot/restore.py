"""Puts an engine's state together again, under settings that may have changed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TypeVar

import numpy as np

from lkplo_stream.config import DetectorConfig
from lkplo_stream.features import rows as layout
from lkplo_stream.features.history import History, Pasts
from lkplo_stream.features.inference import Field, still_holds
from lkplo_stream.features.schema import REVIEW, Lookout, Schema
from lkplo_stream.snapshot.codec import Damaged, unpack
from lkplo_stream.snapshot.parts import (
    HISTORY,
    KEY,
    LOOKOUT,
    SHARED,
    Head,
    SavedMember,
    Watched,
    prefix,
)
from lkplo_stream.stream.fleet import Fleet, Member, for_a_key
from lkplo_stream.stream.learner import BLOCK, Learner
from lkplo_stream.stream.ledger import Ledger
from lkplo_stream.stream.notices import Notice, describe_model, listed
from lkplo_stream.stream.watch import Watch

Copies = Mapping[str, Sequence[bytes]]
"""Each part's documents by its name, the latest first."""

T = TypeVar("T")


@dataclass
class Restored:
    ledger: Ledger
    watch: Watch | None = None
    changed: list[str] = field(default_factory=list)  # the names of settings
    damage: list[str] = field(default_factory=list)
    damaged_parts: set[str] = field(default_factory=set)
    afresh: str | None = None  # why what was learned cannot be used

    def notice(self, origin: str) -> Notice:
        said = [f"restored from {origin}", *self.damage[:5]]
        if self.changed:
            said.append(f"changed settings: {', '.join(self.changed)}")
        if self.afresh:
            result = "what was learned before is set aside" if self.watch else "warming up afresh"
            said.append(f"{result}, as {self.afresh}")
        details: dict[str, object] = {
            "changed": self.changed,
            "damaged": len(self.damage),
            "afresh": bool(self.afresh),
            "frozen": self.ledger.frozen,
        }
        shared = self.watch.fleet.shared if self.watch else None
        if shared is None or (regime := shared.regime) is None:
            return Notice("restored", "; ".join(said), None, None, details)
        if regime.ranker.model.config != shared.config.model:
            keeps = shared.config.adapt == "off"
            said.append(f"the model serves {'on, as adapt is off' if keeps else 'until a refit'}")
        details |= describe_model(regime, shared.fields, shared.config)
        return Notice("restored", "; ".join(said), regime.id, None, details)


def restore(
    head: Head, copies: Copies, config: DetectorConfig, taken: Sequence[str] = ()
) -> Restored:
    """Does with an earlier copy of a damaged part, or without it. Raises only `TooNew`.

    `taken` names the fields that the driver now removes from events, such as a label.
    """
    restored = Restored(head.ledger, changed=_changed(head.config, config))
    if head.watched is None:
        head.ledger.warmup = [one for one in head.ledger.warmup if not one[0].fault(config)]
    elif misfits := [one for one in head.watched.fields if not still_holds(one, config, taken)]:
        restored.afresh = f"the settings now leave out or read differently {listed(misfits)}"
    elif head.config.window != config.window:
        restored.afresh = f"it was learned with window {head.config.window}"
    else:
        start = prefix(head.ledger)
        own = {name.removeprefix(start): documents for name, documents in copies.items()}
        restored.watch = _Assembly(head.watched, own, config, restored).watch()
        restored.afresh = None if restored.watch else "no whole copy of the model is left"
    return restored


@dataclass
class _Assembly:
    watched: Watched
    copies: Copies
    config: DetectorConfig
    report: Restored

    def watch(self) -> Watch | None:
        shared = self._read(SHARED, lambda document: self._member(document, None))
        if not isinstance(shared, Learner):
            return None
        fleet = Fleet(self.config, shared)
        fleet.evicted = self.watched.evicted
        keys = [name.removeprefix(KEY) for name in self.copies if name.startswith(KEY)]
        for key in keys[-self.config.max_keys :] if self.config.model_per == "key" else ():
            if member := self._read(KEY + key, lambda document: self._member(document, key)):  # noqa: B023
                fleet.keys[key] = member
        history = self._read(HISTORY, self._history) if HISTORY in self.copies else None
        history = history or History(self.config, self.watched.events)
        schema = Schema(self.watched.fields, self.config)
        if LOOKOUT in self.copies:
            schema.lookout = self._read(LOOKOUT, _lookout) or Lookout()
        return Watch(schema, history, fleet)

    def _read(self, name: str, build: Callable[[bytes], T]) -> T | None:
        for document in self.copies.get(name) or [b""]:
            try:
                with np.errstate(all="ignore"):
                    return build(document)
            except (Damaged, ValueError, LookupError, TypeError, ArithmeticError) as error:
                self.report.damaged_parts.add(prefix(self.report.ledger) + name)
                self.report.damage.append(
                    f"a copy of the part {name[:60]!r} was passed over: {error}"
                )
        return None

    def _member(self, document: bytes, key: str | None) -> Member:
        saved, fields = unpack(document, SavedMember), self.watched.fields
        if (learner := saved.learner) is None:
            return [layout.widened(row, layout.width(len(fields))) for row in saved.rows]
        if learner.key != key or learner.fields != fields[: len(learner.fields)]:
            raise Damaged("it belongs to another snapshot")
        learner.resume(self.config if key is None else for_a_key(self.config), fields)
        _try_out(learner, fields)
        return learner

    def _history(self, document: bytes) -> History | None:
        """A past that lags is worse than none: each key would seem to have jumped."""
        pasts = unpack(document, Pasts)
        if pasts.events != self.watched.events:
            return None
        if pasts.values.shape[2] > len(self.watched.fields):
            raise Damaged("it belongs to another snapshot")
        history = History(self.config, pasts.events)
        history.load(pasts)
        return history


def _lookout(document: bytes) -> Lookout:
    lookout = unpack(document, Lookout)
    if not 0 <= lookout.events < REVIEW:
        raise Damaged("its count of events is out of range")
    return lookout


def _try_out(learner: Learner, fields: Sequence[Field]) -> None:
    """The checksum finds accidents. This finds a whole document whose arrays do not match."""
    if (learner.regime is None) == (learner.warmup is None):
        raise Damaged("it has neither a model nor a warm-up, or both")
    if sum(len(raw) for _, raw in learner.block) >= BLOCK:
        raise Damaged("it has more than a block of events in hand")
    probe = np.zeros((2, layout.width(len(fields))))
    for regime in filter(None, (learner.regime, *learner.earlier)):
        model = regime.ranker.model
        sizes = (cluster.size for one in model.clusterings for cluster in one.clusters)
        if min(regime.ranker.encoder.fields) < 0 or min(sizes) < 1:
            raise Damaged("its model has a count out of range")
        if not np.isfinite(regime.score(probe)).all():
            raise Damaged("its model gives scores that are not finite")


def _changed(old: DetectorConfig, new: DetectorConfig) -> list[str]:
    def flat(config: DetectorConfig) -> dict[str, object]:
        values = asdict(config)
        values |= values.pop("model")
        return {name: set(v) if isinstance(v, list | tuple) else v for name, v in values.items()}

    before = flat(old)
    return [name for name, value in flat(new).items() if value != before[name]]
