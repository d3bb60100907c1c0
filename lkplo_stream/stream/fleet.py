"""Which learner an event belongs to: the partition's, or its key's own."""

from __future__ import annotations

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lkplo_stream.arrays import Floats, Ints
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features import rows as layout
from lkplo_stream.features.inference import Field
from lkplo_stream.stream.learner import Learner

_KEY_RESERVOIR = 4  # times smaller than the partition's: one device is simpler than a fleet

Member = list[Floats] | Learner
"""A young key's rows, and then its learner."""


class Fleet:
    """With a model for each key, the shared learner takes a key's events until its own serves."""

    def __init__(
        self, config: DetectorConfig, shared: Learner, keys: Iterable[tuple[str, Member]] = ()
    ) -> None:
        self._config = config
        self.shared = shared
        self.keys = OrderedDict(keys)  # the one seen longest ago first
        self.evicted = 0

    def learners(self) -> list[Learner]:
        return [one for one in (self.shared, *self.keys.values()) if isinstance(one, Learner)]

    def learner(self, key: str | None) -> Learner | None:
        entry = self.shared if key is None else self.keys.get(key)
        return entry if isinstance(entry, Learner) else None

    def serving(self, key: str | None) -> Learner:
        own = self.learner(key)
        return own if own and own.regime else self.shared

    def route(
        self, rows: Floats, keys: Sequence[str | None], on_new: Callable[[Learner, int], None]
    ) -> Iterator[tuple[Learner, Ints]]:
        """Each learner with the places of its rows. `on_new` hears of each that is born."""
        if self._config.model_per == "partition":
            yield self.shared, np.arange(len(rows))
            return
        places: defaultdict[Learner, list[int]] = defaultdict(list)
        members, learning = self.keys, not self.shared.frozen
        for place, key in enumerate(keys):
            own = None if key is None else members.get(key)
            places[own if isinstance(own, Learner) and own.regime else self.shared].append(place)
            if key is None or not learning:
                continue
            if isinstance(own, Learner):
                members.move_to_end(key)
            elif born := self._note(key, rows[place]):
                on_new(born, place)
        yield from ((learner, np.array(own)) for learner, own in places.items())

    def may_evict(self, keys: Sequence[str | None]) -> bool:
        is_keyed = self._config.model_per == "key"
        return is_keyed and len(self.keys.keys() | set(keys)) > self._config.max_keys

    def widen(self, fields: tuple[Field, ...]) -> None:
        for learner in self.learners():
            learner.widen(fields)

    def _note(self, key: str, row: Floats) -> Learner | None:
        """Of a key that has no learner yet."""
        entry = self.keys.setdefault(key, [])
        assert isinstance(entry, list)
        self.keys.move_to_end(key)
        if len(self.keys) > self._config.max_keys:
            self.keys.popitem(last=False)
            self.evicted += 1
        entry.append(row.copy())
        if len(entry) < self._config.warmup:
            return None
        warmup = np.array([layout.widened(old, len(row)) for old in entry])
        born = Learner.warmed_up(for_a_key(self._config), self.shared.fields, warmup, key)
        self.keys[key], born.switches = born, self.shared.switches
        return born


def for_a_key(config: DetectorConfig) -> DetectorConfig:
    return replace(config, reservoir=max(config.reservoir // _KEY_RESERVOIR, config.warmup))
