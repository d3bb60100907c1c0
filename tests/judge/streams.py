"""Streams in time with known faults, and the measures taken on them."""

import numpy as np

from lkplo_stream import Detector, DetectorConfig

HOUR, DAY = 3_600, 86_400
MONDAY_MS = 1_772_409_600_000


def stream(seconds, **fields):
    """The arguments of `process`."""
    rows = np.column_stack(list(fields.values())).tolist()
    events = [dict(zip(fields, row, strict=True)) for row in rows]
    return {"events": events, "times": None if seconds is None else MONDAY_MS + 1_000.0 * seconds}


def watch(seconds, config=None, **fields):
    return Detector(config or DetectorConfig()).process(**stream(seconds, **fields))


def sun(seconds):
    """0 at midnight and 1 at noon."""
    return np.sin(np.pi * seconds / DAY) ** 2


def faults_at(starts, length=1):
    return np.add.outer(starts, np.arange(length))


def irregular(rng, start, stop, count, length=1):
    step = (stop - start) // count
    return faults_at(start + step * np.arange(count) + rng.integers(step // 2, size=count), length)


def check(result, faults, start, most=0.003):
    """Every fault is flagged, and from `start` on little else is."""
    assert result.anomalies[faults].any(axis=1).tolist() == [True] * len(faults)
    normal = np.arange(len(result)) >= start
    normal[np.add.outer(faults, np.arange(20)).clip(max=len(result) - 1)] = False
    assert result.anomalies[normal].mean() <= most


def rhythms(result):
    found = (notice.details.get("rhythms", {}) for notice in result.notices)
    return [pair for one in found for pair in one.items()]


def explained(result, row):
    """The first field of the incident that the event opened."""
    [incident] = [one for one in result.incidents if (one.id, one.state) == (str(row), "opened")]
    return incident.explanation[0]
