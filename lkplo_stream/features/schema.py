"""The fields in use, and the watch for new ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from lkplo_stream.arrays import LARGEST, Floats, Mask
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.inference import MAX_FIELDS, Field, Sample, as_last_resort, infer
from lkplo_stream.features.paths import Event, Path
from lkplo_stream.features.table import Table, column
from lkplo_stream.features.values import all_numbers, codes, numbers

Events = Sequence[Event] | Floats

REVIEW = 2_048
"""Events between two looks for new fields."""

_STRIDE = 17  # a prime, so that the sample does not keep step with a round of devices


@dataclass
class Lookout:
    """The events since the last review: how many, and a sample of them."""

    events: int = 0
    samples: list[Sample] = field(default_factory=list)
    familiar: int = 0  # more that were sampled, and had only the known fields


class Schema:
    """Fields are only ever added, at the end, so that rows from before still line up."""

    def __init__(self, decided: Sequence[Field], config: DetectorConfig) -> None:
        self._config = config
        self.used = tuple(field for field in decided if field.use != "ignored")
        self.ignored_at_first = tuple(field for field in decided if field.use == "ignored")
        self.lookout = Lookout()

    @classmethod
    def inferred(cls, samples: Sequence[Sample], config: DetectorConfig) -> Schema:
        return cls(as_last_resort(infer(samples, config), samples, config), config)

    @property
    def plain_numbers(self) -> list[Any]:
        """The names of the top-level fields that are used as numbers."""
        return [one.path[0] for one in self.used if _is_plain(one)]

    @property
    def room(self) -> int:
        """How many more events to `sample` before a `review` is due."""
        return REVIEW - self.lookout.events

    def read(self, events: Events) -> Floats:
        """Each used field's value (n, f): a number, a category's code, or NaN."""
        if isinstance(events, np.ndarray):
            places = {place: place for place in range(events.shape[1])}
            return self._convert(events, places, lambda path: events[:, path[0]].tolist())
        if isinstance(events, Table):
            return self._convert(events.numbers, events.places, partial(column, events))
        names = self.plain_numbers
        if (block := all_numbers(events, names)) is None:
            block, names = np.empty((len(events), 0)), []
        return self._convert(block, dict(zip(names, count())), partial(column, events))

    def read_samples(self, samples: Sequence[Sample]) -> Floats:
        nothing = np.empty((len(samples), 0))
        return self._convert(nothing, {}, lambda path: [one.values.get(path) for one in samples])

    def expects_nothing_new(self, events: Events) -> bool:
        """Whether it is plain to see that no review among these events will find a field."""
        return not self.lookout.samples and self._knows_all(events)

    def sample(self, events: Events, keys: Sequence[str | None], strange: Mask) -> None:
        """`strange` marks the events with none of the known fields, which may be mere junk.

        Goes past a review only if it `expects_nothing_new`.
        """
        lookout, skipped = self.lookout, max(len(events) - self.room, 0)
        if skipped:
            since = (skipped - 1) % REVIEW + 1
            self.lookout = Lookout(since, [], len(range(0, since, _STRIDE)))
            return
        places = range(-lookout.events % _STRIDE, len(events), _STRIDE)
        lookout.events += len(events)
        if self._knows_all(events):
            lookout.familiar += len(places)
            return
        known = self._top_level()
        for place in places:
            event = as_event(events[place])
            if strange[place]:
                if not (sample := Sample.of(event, keys[place])).fault(self._config):
                    lookout.samples.append(sample)
            elif rest := {
                name: value
                for name, value in event.items()
                if name not in known or isinstance(value, dict | list | tuple)
            }:
                lookout.samples.append(Sample.of(rest, keys[place]))
            else:
                lookout.familiar += 1

    def review(self) -> list[Field]:
        """Take up the fields that the sample shows to be usable, and return them."""
        seen, self.lookout = self.lookout, Lookout()
        known = {field.path for field in self.used}
        unknown = [
            Sample(one.key, {path: one.values[path] for path in one.values if path not in known})
            for one in seen.samples
        ]
        unknown += [Sample(None, {})] * seen.familiar * bool(unknown)
        new = [field for field in infer(unknown, self._config) if field.use != "ignored"]
        new = [] if self._config.adapt == "off" else new[: MAX_FIELDS - len(self.used)]
        self.used += tuple(new)
        return new

    def _top_level(self) -> set[Any]:
        return {one.path[0] for one in self.used if len(one.path) == 1}

    def _knows_all(self, events: Events) -> bool:
        if isinstance(events, Table):
            kinds = (set(map(type, values)) for values in events.others.values())
            names = events.places.keys() | events.others.keys()
            return names <= self._top_level() and not any(one & {dict, list} for one in kinds)
        return isinstance(events, np.ndarray) and events.shape[1] == len(self.used)

    def _convert(
        self, block: Floats, columns: Mapping[Any, int], values_at: Callable[[Path], list[Any]]
    ) -> Floats:
        """Plain numbers come from the `block` at once, where they are among its `columns`."""
        sources = [columns.get(one.path[0], -1) if _is_plain(one) else -1 for one in self.used]
        values = block.take(sources, axis=1) if columns else np.empty((len(block), len(sources)))
        for place, one in enumerate(self.used):
            if sources[place] < 0:
                convert = codes if one.use == "category" else numbers
                values[:, place] = convert(values_at(one.path))
        return values.clip(-LARGEST, LARGEST, out=values)


def _is_plain(field: Field) -> bool:
    return field.use == "number" and len(field.path) == 1


def as_event(event: Event | Floats) -> Event:
    return dict(enumerate(event.tolist())) if isinstance(event, np.ndarray) else event
