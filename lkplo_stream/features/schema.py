"""The fields in use, and the watch for new ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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


class Schema:
    """Fields are only ever added, at the end, so that rows from before still line up."""

    def __init__(self, samples: Sequence[Sample], config: DetectorConfig) -> None:
        self._config = config
        decided = as_last_resort(infer(samples, config), samples, config)
        self.used = tuple(field for field in decided if field.use != "ignored")
        self.ignored_at_first = tuple(field for field in decided if field.use == "ignored")
        self._samples: list[Sample] = []
        self._watched = 0

    @property
    def room(self) -> int:
        """How many more events to `sample` before a `review` is due."""
        return REVIEW - self._watched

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
        for place in range(-self._watched % _STRIDE, len(events), _STRIDE):
            self._samples.append(Sample.of(as_event(events[place]), keys[place]))
        self._watched += len(events)

    def review(self) -> list[Field]:
        """Take up the fields that the sample shows to be usable, and return them."""
        samples, self._samples, self._watched = self._samples, [], 0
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
        for place, field in enumerate(self.used):
            values[:, place] = (codes if field.use == "category" else numbers)(
                values_at(field.path)
            )
        return np.clip(values, -LARGEST, LARGEST, out=values)


def as_event(event: Event | Floats) -> Event:
    return dict(enumerate(event.tolist())) if isinstance(event, np.ndarray) else event
