"""Which learner an event belongs to: the partition's, or its key's own."""

from __future__ import annotations

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lkplo_stream.arrays import Floats, Ints
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features import rows as layout
from lkplo_stream.features.inference import Field
from lkplo_stream.stream.learner import Learner

_KEY_RESERVOIR = 4  # times smaller than the partition's: one device is simpler than a fleet


class Fleet:
    """With a model for each key, the shared learner takes a key's events until its own serves."""

    def __init__(self, config: DetectorConfig, fields: tuple[Field, ...], warmup: Floats) -> None:
        self._config = config
        self._fields = fields
        self.shared = Learner(config, fields, warmup, key=None)
        # A young key's rows, then its learner. The key seen longest ago is first.
        self._keys: OrderedDict[str, list[Floats] | Learner] = OrderedDict()
        self.evicted = 0

    def learner(self, key: str | None) -> Learner | None:
        entry = self.shared if key is None else self._keys.get(key)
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
        for place, key in enumerate(keys):
            places[self.serving(key)].append(place)
            if key is not None and (born := self._note(key, rows[place])):
                on_new(born, place)
        yield from ((learner, np.array(own)) for learner, own in places.items())

    def widen(self, fields: tuple[Field, ...]) -> None:
        self._fields = fields
        for learner in (self.shared, *self._keys.values()):
            if isinstance(learner, Learner):
                learner.widen(fields)

    def _note(self, key: str, row: Floats) -> Learner | None:
        entry = self._keys.setdefault(key, [])
        self._keys.move_to_end(key)
        if len(self._keys) > self._config.max_keys:
            self._keys.popitem(last=False)
            self.evicted += 1
        if isinstance(entry, Learner):
            return None
        entry.append(row.copy())
        if len(entry) < self._config.warmup:
            return None
        warmup = np.array([layout.widened(old, len(row)) for old in entry])
        reservoir = max(self._config.reservoir // _KEY_RESERVOIR, self._config.warmup)
        config = replace(self._config, reservoir=reservoir)
        born = self._keys[key] = Learner(config, self._fields, warmup, key)
        return born
