"""The detector as a River anomaly detector."""

from __future__ import annotations

import math
from typing import Any

from river.base import AnomalyDetector

from lkplo_stream.config import DetectorConfig
from lkplo_stream.detector.detector import Detector
from lkplo_stream.detector.lookahead import Lookahead

_SCALARS = frozenset([float, int, bool, str, type(None)])


class RiverDetector(AnomalyDetector):
    """`Detector`, one event at a time, for River's pipelines and filters.

    The score is -log10 of the chance that a normal event looks this odd, and 0 during the warm-up.
    The detector scales its input and keeps outliers out of its own fits, so it needs neither a
    scaler nor a filter in front. `Detector.process` on batches is several times faster.

    >>> from river import compose, datasets
    >>> from lkplo_stream import RiverDetector
    >>> model = compose.Discard("f4") | RiverDetector()
    >>> caught = []
    >>> for x, is_anomaly in datasets.Shuttle().take(2000):
    ...     if is_anomaly:
    ...         caught.append(model.score_one(x) > 3)
    ...     model.learn_one(x)
    >>> sum(caught[-50:]) >= 45
    True
    """

    def __init__(self, config: DetectorConfig | None = None) -> None:
        self.config = config
        self._detector = Detector(config)
        self._lookahead: Lookahead | None = None
        self._ahead: list[dict[Any, Any]] = []  # events that the detector has yet to get

    def learn_one(self, x: dict[Any, Any]) -> None:
        own = dict(x) if _SCALARS.issuperset(map(type, x.values())) else _copied(dict(x))
        is_taken = self._lookahead is not None and self._lookahead.take(own)
        self._ahead.append(own)
        if not is_taken:
            self._lookahead = None
        if self._lookahead is None or self._lookahead.left <= 0:
            self._catch_up()

    def score_one(self, x: dict[Any, Any]) -> float:
        if self._lookahead and (score := self._lookahead.score(x)) is not None:
            return score
        if self._ahead:
            self._catch_up()
        score = float(self._detector.score([x])[0])
        return 0.0 if math.isnan(score) else score

    def _catch_up(self) -> None:
        """Give the detector the events that it has yet to get, and renew the lookahead.

        Both are cleared first, so that an interruption leaves nothing out of step.
        """
        events, in_step, self._ahead, self._lookahead = self._ahead, self._lookahead, [], None
        self._detector.process(events)
        self._lookahead = Lookahead.of(self._detector._state, in_step)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the lookahead out, since a copy would not share arrays as the original does."""
        if self._ahead:
            self._catch_up()
        return vars(self) | {"_lookahead": None}


def _copied(value: Any) -> Any:
    """Copy nested values, since the caller may change an event before the detector gets it."""
    if isinstance(value, dict):
        return {name: _copied(one) for name, one in value.items()}
    return list(map(_copied, value)) if isinstance(value, list | tuple) else value
