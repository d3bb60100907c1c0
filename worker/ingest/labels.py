"""What a truth column's values mean."""

from __future__ import annotations

import math

from worker.errors import Misuse

_MEANINGS = {
    **dict.fromkeys(["1", "1.0", "true", "yes", "anomaly", "anomalous", "outlier", "fraud"], True),
    **dict.fromkeys(["0", "0.0", "false", "no", "normal", "inlier", "ok"], False),
}


def is_anomaly(label: object, column: str) -> bool | None:
    """Whether a label means an anomaly; None for an event with no label."""
    if label in (None, "") or (isinstance(label, float) and math.isnan(label)):
        return None
    meaning = _MEANINGS.get(str(label).strip().lower())
    if meaning is None:
        raise Misuse(
            f"--label: {column!r} holds {str(label)[:40]!r}; "
            "it must be 1 or true for an anomaly, and 0 or false for a normal event"
        )
    return meaning


def is_verdict(value: object) -> bool:
    return str(value).strip().lower() in _MEANINGS
