"""The fields in use, and the watch for new ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lkplo_stream.arrays import LARGEST, Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.inference import MAX_FIELDS, Field, Sample, as_last_resort, infer
from lkplo_stream.features.paths import Event, Path, column
from lkplo_stream.features.values import codes, numbers

Events = Sequence[Event] | Floats

REVIEW = 2_048
"""Events between two looks for new fields."""

_STRIDE = 17  # a prime, so that the sample does not keep step with a round of devices


@dataclass
class Lookout:
    """The events since the last review: how many, and a sample of them."""

    events: int = 0
    samples: list[Sample] = field(default_factory=list)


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
    def room(self) -> int:
        """How many more events to `sample` before a `review` is due."""
        return REVIEW - self.lookout.events

    def read(self, events: Events) -> Floats:
        """Each used field's value (n, f): a number, a category's code, or NaN."""
        if not isinstance(events, np.ndarray):
            return self._convert(len(events), lambda path: column(events, path))
        if any(field.use == "category" for field in self.used):
            return self._convert(len(events), lambda path: events[:, path[0]].tolist())
        return np.clip(events[:, [field.path[0] for field in self.used]], -LARGEST, LARGEST)

    def read_samples(self, samples: Sequence[Sample]) -> Floats:
        return self._convert(len(samples), lambda path: [one.values.get(path) for one in samples])

    def sample(self, events: Events, keys: Sequence[str | None]) -> None:
        for place in range(-self.lookout.events % _STRIDE, len(events), _STRIDE):
            self.lookout.samples.append(Sample.of(as_event(events[place]), keys[place]))
        self.lookout.events += len(events)

    def review(self) -> list[Field]:
        """Take up the fields that the sample shows to be usable, and return them."""
        samples, self.lookout = self.lookout.samples, Lookout()
        known = {field.path for field in self.used}
        unknown = [
            Sample(one.key, {path: one.values[path] for path in one.values if path not in known})
            for one in samples
            if not known.isdisjoint(one.values) or not one.fault(self._config)  # not junk
        ]
        new = [field for field in infer(unknown, self._config) if field.use != "ignored"]
        new = [] if self._config.adapt == "off" else new[: MAX_FIELDS - len(self.used)]
        self.used += tuple(new)
        return new

    def _convert(self, count: int, values_at: Callable[[Path], list[Any]]) -> Floats:
        values = np.empty((count, len(self.used)))
        for place, one in enumerate(self.used):
            values[:, place] = (codes if one.use == "category" else numbers)(values_at(one.path))
        return np.clip(values, -LARGEST, LARGEST, out=values)


def as_event(event: Event | Floats) -> Event:
    return dict(enumerate(event.tolist())) if isinstance(event, np.ndarray) else event
