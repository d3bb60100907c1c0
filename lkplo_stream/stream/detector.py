"""The streaming detector as a library: the engine with its refits run in line."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lkplo_stream.arrays import Floats
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features.paths import Event
from lkplo_stream.stream.batch import Batch, Ids, Result, Source
from lkplo_stream.stream.engine import Engine
from lkplo_stream.stream.refit import fit_candidate

Events = Sequence[Mapping[Any, Any]] | ArrayLike


class Detector:
    """Scores a stream of events, and learns from them what is normal.

    The same events and seed give the same verdicts, however they are split into calls. A group of
    like events that stands apart and stays under about a tenth of the stream is taken for
    anomalous for good: without labels, nothing tells it from a fault that keeps coming back.

    >>> import numpy as np
    >>> from lkplo_stream import Detector
    >>> detector = Detector()
    >>> readings = np.random.default_rng(0).normal([20, 1013], [0.5, 2], size=(2000, 2))
    >>> _ = detector.process([{"celsius": c, "hpa": p} for c, p in readings])
    >>> result = detector.process([{"celsius": 20.3, "hpa": 1012}, {"celsius": 31, "hpa": 1013}])
    >>> result.anomalies.tolist()
    [False, True]
    >>> result.incidents[-1].explanation[0].field
    'celsius'
    """

    def __init__(self, config: DetectorConfig | None = None) -> None:
        self._engine = Engine(config or DetectorConfig(), fit_candidate)
        self._count = 0
        self._form: str | None = None

    def process(
        self,
        events: Events,
        *,
        keys: Sequence[str | None] | None = None,
        times: ArrayLike | None = None,
    ) -> Result:
        """Score each event and then learn from it, in order.

        `events` are dicts, a DataFrame, or an array (n, d). `keys` name the entity behind each.
        `times` are datetime64 or epoch milliseconds; NaN is unknown.
        """
        events, form = self._checked(events)
        source = self._source(len(events), keys, times)
        self._count, self._form = self._count + len(events), form
        return self._engine.process(Batch(events, source))

    def score(
        self,
        events: Events,
        *,
        keys: Sequence[str | None] | None = None,
        times: ArrayLike | None = None,
    ) -> Floats:
        """The score that each event would get if it came next. Learns nothing; NaN if warming."""
        events, _ = self._checked(events)
        source = self._source(len(events), keys, times)
        return self._engine.peek(events, source.times, source.keys)

    def _source(
        self, count: int, keys: Sequence[str | None] | None, times: ArrayLike | None
    ) -> Source:
        ids = Ids("", range(self._count, self._count + count))
        keys = [None] * count if keys is None else list(keys)
        source = Source(ids, keys, _milliseconds(times, count), [None] * count)
        for name, values in (("keys", source.keys), ("times", source.times)):
            if len(values) != count:
                raise ValueError(f"{len(values)} {name} were given for {count} events")
        return source

    def _checked(self, events: Any) -> tuple[Sequence[Event] | Floats, str | None]:
        if isinstance(events, Mapping):
            raise TypeError("events must be a list of events; for a single one, pass [event]")
        if hasattr(events, "columns") and hasattr(events, "to_dict"):
            events = events.to_dict("records")
        elif not hasattr(events, "__array__"):
            events = list(events)
        if not len(events):
            return [], self._form
        if isinstance(events, list) and all(isinstance(event, Mapping) for event in events):
            form = "dicts"
        else:
            events = np.asarray(events, dtype=float)
            if events.ndim != 2:
                raise ValueError(f"an array of events has the shape (n, d), got {events.shape}")
            form = f"arrays of {events.shape[1]} columns"
        if self._form not in (None, form):
            raise ValueError(f"this detector has been fed {self._form}, and now got {form}")
        return events, form


def _milliseconds(times: ArrayLike | None, count: int) -> Floats:
    if times is None:
        return np.full(count, np.nan)
    values = np.asarray(times)
    if values.dtype.kind == "M":
        values = (values - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")
    values = values.astype(float).ravel()
    return np.where(np.isfinite(values), values, np.nan)
