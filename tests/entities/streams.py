"""Streams from many keys, and the measures taken on them."""

import numpy as np

from lkplo_stream import Detector, DetectorConfig
from tests.judge.streams import MONDAY_MS, stream


def names(numbers):
    return [f"k{number}" for number in np.asarray(numbers).tolist()]


def keyed(seconds, numbers, **fields):
    """The arguments of `process`."""
    return stream(seconds, **fields) | {"keys": names(numbers)}


def watch(seconds, numbers, config=None, **fields):
    return Detector(config or DetectorConfig()).process(**keyed(seconds, numbers, **fields))


def rounds(keys, count, gap=60):
    """Each key in turn: the times in seconds, and the keys' numbers."""
    return gap * np.arange(keys * count) / keys, np.arange(keys * count) % keys


def check(result, faults, start, found=0.9, most=0.003):
    others = np.arange(len(result)) >= start
    others[faults] = False
    assert result.anomalies[faults].mean() >= found
    assert result.anomalies[others].mean() <= most


def part(arguments, start, stop=None):
    return {name: one[start:stop] for name, one in arguments.items()}


def listen(seconds, numbers, detector=None):
    """The silences among reports in any order. A model is never needed for them."""
    order = np.argsort(seconds, kind="stable")
    detector = detector or Detector()
    times, keys = (
        MONDAY_MS + 1_000.0 * np.asarray(seconds)[order],
        names(np.asarray(numbers)[order]),
    )
    return silences(detector.process([{}] * len(keys), keys=keys, times=times))


def silences(result):
    return [one for one in result.incidents if one.cause == "silence"]


def second(milliseconds):
    return (milliseconds - MONDAY_MS) / 1_000
