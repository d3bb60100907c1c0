"""The baselines and the joint calibration, to their stored types and back.

They are cut into parts that are each of use without the others, since any of them may lag.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lkplo_stream.baselines.baselines import BY_FIELD, BY_KEY, BY_PROFILE, SINGLE, Baselines
from lkplo_stream.learning.joint import JointScore
from lkplo_stream.snapshot import stored
from lkplo_stream.snapshot.conversion import convert, load_array
from lkplo_stream.snapshot.pages import KeyedArrays
from lkplo_stream.snapshot.records import fill, load_all, store_all


def keyed_arrays(baselines: Baselines, joint: JointScore) -> KeyedArrays:
    """Each has a row for each slot."""
    baselines.resize(keys=len(baselines.slots.stamps))
    joint.make_room(len(baselines.slots.stamps) - 1)
    return {name: getattr(baselines.memory, name) for name in BY_KEY} | {"runs": joint.runs}


def load_history(part: stored.HistoryPart, baselines: Baselines) -> None:
    """The keys' last few values, from format 1. Unless they lag, or each would seem to jump."""
    keys: list[Any] = part.keys
    recent, is_current = (
        load_array(part.values).transpose(0, 2, 1),
        part.events == baselines.slots.events,
    )
    if len(set(keys)) != len(recent):
        raise ValueError("its keys and their values do not pair up")
    if is_current:
        baselines.slots.events = max(part.events - len(keys), 0)
        slots, _ = baselines.slots.assign(keys)
        baselines.resize(keys=len(baselines.slots.stamps))
        baselines.memory.recent[slots, : recent.shape[1]] = recent


def store_fields(baselines: Baselines, joint: JointScore) -> stored.FieldsPart:
    return stored.FieldsPart(
        store_all({name: getattr(baselines.memory, name) for name in (*SINGLE, *BY_FIELD)}),
        convert(joint, stored.JointScore),
    )


def load_fields(part: stored.FieldsPart, baselines: Baselines) -> JointScore:
    """Before the keys, whose runs go into the score that this returns."""
    joint = convert(part.joint, JointScore)
    probes = [one.score(np.ones(1)) for one in joint.calibrations]
    values = joint.sample.values()
    if len(probes) not in (0, 2) or values.shape[1:] != (2,):
        raise ValueError("it does not have two raw scores for each event")
    if not (np.isfinite(probes).all() and np.isfinite(values).all()):
        raise ValueError("its calibration has scores that are not finite")
    targets = {name: getattr(baselines.memory, name) for name in (*SINGLE, *BY_FIELD)}
    fill(targets, load_all(part.records, set(targets), targets))
    return joint


def store_profile(baselines: Baselines, profile: int, events: int) -> stored.ProfilePart:
    own = {name: getattr(baselines.memory, name)[profile : profile + 1] for name in BY_PROFILE}
    return stored.ProfilePart(events, store_all(own))


def load_profile(part: stored.ProfilePart, baselines: Baselines, profile: int, events: int) -> None:
    """`events` is its count according to its key, or -1 if that lags."""
    targets = {name: getattr(baselines.memory, name)[profile : profile + 1] for name in BY_PROFILE}
    arrays = load_all(part.records, set(targets), targets)
    if not np.isfinite(arrays["profile_clocks"]["events"]).all():
        raise ValueError("a profile's count of events is not a number")
    fill(targets, arrays)
    if part.events != events:
        baselines.lose_periods(profile)
