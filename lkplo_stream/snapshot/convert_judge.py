"""Stores the judge's memory, and loads it again.

It is cut into parts that are each of use without the others, since any of them may lag.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lkplo_stream.judge.baseline import FEWEST_VALUES
from lkplo_stream.judge.judge import Judge
from lkplo_stream.judge.memory import BY_FIELD, BY_KEY, BY_PROFILE, SINGLE
from lkplo_stream.snapshot import stored
from lkplo_stream.snapshot.conversion import load_array
from lkplo_stream.snapshot.pages import KeyedArrays
from lkplo_stream.snapshot.records import fill, load_all, store_all


def keyed_arrays(judge: Judge) -> KeyedArrays:
    """The arrays that go into the pages of keys. Each has a row for each key's slot."""
    judge.resize(keys=len(judge.slots.stamps))
    return {name: getattr(judge.memory, name) for name in BY_KEY}


def load_history(part: stored.HistoryPart, judge: Judge) -> None:
    """Load the keys' last few values from format 1, unless they lag and each would seem to jump."""
    keys: list[Any] = part.keys
    recent = load_array(part.values).transpose(0, 2, 1)
    if len(set(keys)) != len(recent):
        raise ValueError("its keys and their values do not pair up")
    if part.events == judge.slots.events:
        judge.slots.events = max(part.events - len(keys), 0)
        slots, _ = judge.slots.assign(keys)
        keyed_arrays(judge)["recent"][slots, : recent.shape[1]] = recent


def store_fields(judge: Judge) -> stored.FieldsPart:
    return stored.FieldsPart(store_all(_of_all_keys(judge)))


def load_fields(part: stored.FieldsPart, judge: Judge) -> None:
    targets = _of_all_keys(judge)
    arrays = load_all(part.records, set(targets), targets)
    for tail in (arrays["all_histories"]["together"], arrays["all_histories"]["alone"]):
        if not (
            (tail["counts"] >= 0).all() and np.isfinite(tail["counts"].sum() + tail["total"]).all()
        ):
            raise ValueError("its calibration has a count that is negative or not finite")
    if not np.isfinite(arrays["partition"]["clock"]["events"]).all():
        raise ValueError("its count of events is not a number")
    fill(targets, arrays)


def complete_baselines(judge: Judge) -> None:
    """Give the keys that come from format 2 what it kept only for all keys together.

    They have means, but have learned no spreads. Where the keys are alike, or there is only one,
    each takes the spreads and ranges of all. Elsewhere it keeps those that its page gave it.
    """
    baselines, fields = judge.memory.baselines, judge.memory.fields
    slots, columns = np.nonzero(
        (baselines["learned"] == 0) & (baselines["followed"] >= FEWEST_VALUES)
    )
    baselines["learned"][slots, columns] = baselines["followed"][slots, columns]
    whole = fields["baseline"][columns]
    is_alike = ~fields["population"]["keys_differ"][columns] & (whole["learned"] > 0)
    for name in ("spreads", "ranges", "low", "high"):
        baselines[name][slots[is_alike], columns[is_alike]] = whole[name][is_alike]


def store_profile(judge: Judge, profile: int, events: int) -> stored.ProfilePart:
    return stored.ProfilePart(events, store_all(_of_profile(judge, profile)))


def load_profile(part: stored.ProfilePart, judge: Judge, profile: int, events: int) -> None:
    """`events` is the profile's count according to its key, or -1 if that key lags."""
    targets = _of_profile(judge, profile)
    fill(targets, load_all(part.records, set(targets), targets))
    if part.events != events:
        judge.lose_periods(profile)


def _of_all_keys(judge: Judge) -> dict[str, Any]:
    return {name: getattr(judge.memory, name) for name in (*SINGLE, *BY_FIELD)}


def _of_profile(judge: Judge, profile: int) -> dict[str, Any]:
    return {name: getattr(judge.memory, name)[profile : profile + 1] for name in BY_PROFILE}
