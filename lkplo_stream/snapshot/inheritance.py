"""Gives the keys that come from format 2 what it kept only for all keys together.

This is the one step of that migration that needs several parts at once, so it works on the judge's
memory once they are loaded. A page stays in format 2 until its keys change, and so a key may go
through this at several restores, beside a fields' part of either format.
"""

from __future__ import annotations

import numpy as np

from lkplo_stream.judge.baseline import (
    ABOVE,
    BELOW,
    DEVIATION,
    DISTANCE,
    FEWEST_VALUES,
    JUMP,
    NOISE,
    SHIFT,
    YOUNG,
)
from lkplo_stream.judge.memory import SHARED, Memory
from lkplo_stream.judge.rhythms.profile import OWN_PERIOD
from lkplo_stream.numerics.arrays import Floats
from lkplo_stream.numerics.records import LARGEST_SINGLE, Records

_BELL_CURVE = 5  # spreads on each side, within which a bell curve's range lies
_SHIFT_OF_A_BURST, _NOISE_OF_A_BURST = 0.5, 0.25  # the shares of its height that these views show
_JUMP_OF_A_STEP, _DEVIATION_OF_A_STEP = 0.82, 0.71  # their mean sizes, in independent noise


def usual_repeats(memory: Memory) -> Records:
    """How each field repeats itself, going by the key that has seen it change most often."""
    keys = memory.repeats["changes"].argmax(axis=0)
    usual: Records = memory.repeats[keys, np.arange(len(keys))]
    usual["count"] = 0
    return usual


def complete_keys(memory: Memory, repeats: Records | None) -> None:
    """Complete each baseline that has its means but has learned nothing, as only these have.

    Where the keys are alike, or there is only one, it takes the spreads and ranges of all.
    Elsewhere it keeps its page's spreads. `repeats` is None if the fields' part is lost.
    """
    baselines = memory.baselines
    is_migrated = (baselines["learned"] == 0) & (baselines["followed"] >= FEWEST_VALUES)
    is_known = is_migrated | baselines["spreads"][..., DEVIATION, ABOVE].astype(bool)
    for field in np.flatnonzero(is_migrated.any(axis=0)):
        slots, whole = np.flatnonzero(is_migrated[:, field]), memory.fields[field]
        own = baselines[slots, field]
        own["learned"] = own["followed"]
        if whole["baseline"]["learned"] and whole["population"]["keys_differ"]:
            _widen(own, _reaches(own, baselines[is_known[:, field], field], whole))
            for index in np.flatnonzero(memory.keys["profile"][slots]):
                profile = memory.profiles[memory.keys["profile"][slots[index]], field]
                _learn_from_past(own[index : index + 1], profile["period"], whole)
        elif whole["baseline"]["learned"]:
            for name in ("spreads", "ranges"):
                own[name] = whole["baseline"][name]
            _widen(own, own["ranges"][:, DISTANCE])
            own["low"], own["high"] = whole["baseline"]["low"], whole["baseline"]["high"]
        if whole["baseline"]["learned"]:  # its spreads say nothing of how far its rhythms swing
            for name in ("low", "high"):
                own[name][own["rhythms"] > 0] = whole["baseline"][name]
        # Without its period, a key's values swing far more than its spreads say. It starts afresh.
        has_period = memory.profiles["period"]["active"][memory.keys["profile"][slots], field]
        for name in ("followed", "learned"):
            own[name][(own["rhythms"] & OWN_PERIOD > 0) & ~has_period] = 0
        baselines[slots, field] = own
        if repeats is not None:
            counts = memory.repeats["count"][slots, field]
            memory.repeats[slots, field] = repeats[field]
            memory.repeats["count"][slots, field] = counts


def centre_periods(memory: Memory, profile: int) -> None:
    """A period now learns values less their key's reference, and in format 2 it learned them whole.

    Where the period is in use it already holds the key's level, and the reference is about zero.
    """
    owners = np.flatnonzero(memory.keys["profile"] == profile)
    if profile == SHARED or not len(owners):
        return
    for period, baseline in zip(
        memory.profiles["period"][profile], memory.baselines[owners[0]], strict=True
    ):
        if period["count"] and not baseline["rhythms"] & OWN_PERIOD:
            period["past"][: int(period["count"])] -= baseline["reference"]
            period["average"] -= baseline["reference"]


def _reaches(own: Records, known: Records, whole: np.void) -> Floats:
    """How far each key may have gone on each side of its mean, as (key, side).

    Some `known` key has reached each end of the field's range. If no key's bell curve does, there
    was a burst. Any key may have had it, with the same height or with as many of its own spreads.
    """
    room, spread = _room(known, whole), _spread(known)
    height = (room - _BELL_CURVE * spread).min(axis=0).clip(0)
    spreads = np.maximum((room / spread).min(axis=0), whole["population"]["far"])
    reaches = np.maximum(spreads * _spread(own), _BELL_CURVE * _spread(own) + height)
    return np.asarray(np.minimum(reaches, _room(own, whole)))


def _learn_from_past(own: Records, period: np.void, whole: np.void) -> None:
    """Widen one key's baseline by the values that were kept to search for its period.

    Format 2's own spread clipped every burst, and so is too narrow for a field that has many.
    Values that had a rhythm taken out are passed over, since its uncertainty was not kept.
    """
    if period["count"] < YOUNG or own["rhythms"].any():
        return
    [[below, above]] = _room(own, whole)
    past = period["past"][: int(period["count"])].clip(-below, above)
    step = min(np.abs(np.diff(past)).mean(), LARGEST_SINGLE)
    for view in (JUMP, DEVIATION, DISTANCE):
        share = _JUMP_OF_A_STEP if view == JUMP else _DEVIATION_OF_A_STEP
        own["spreads"][:, view] = np.maximum(own["spreads"][:, view], share * step / 2)
    _widen(own, np.array([[-past.min(), past.max()]]).clip(0))


def _room(baselines: Records, whole: np.void) -> Floats:
    """From each key's mean to each end of the field's range, as (key, side)."""
    mean, low, high = baselines["average"], whole["baseline"]["low"], whole["baseline"]["high"]
    return np.asarray(np.c_[mean - low, high - mean].clip(0))


def _spread(baselines: Records) -> Floats:
    """As (key, 1), and never zero."""
    own = baselines["spreads"][:, DEVIATION].sum(axis=-1, keepdims=True, dtype=float)
    return np.asarray(np.maximum(own, 1 / LARGEST_SINGLE))


def _widen(own: Records, reaches: Floats) -> None:
    """Take these distances into the ranges. What a bell curve does not explain came in bursts."""
    ranges, reaches = own["ranges"], np.minimum(reaches, LARGEST_SINGLE)
    usual = own["spreads"][:, DISTANCE].sum(axis=-1, keepdims=True, dtype=float)
    bursts = (reaches - _BELL_CURVE * usual).clip(0)
    ranges[:, DISTANCE] = np.maximum(ranges[:, DISTANCE], reaches)
    ranges[:, SHIFT] = np.maximum(ranges[:, SHIFT], _SHIFT_OF_A_BURST * bursts)
    noise = _NOISE_OF_A_BURST * bursts.max(axis=-1)
    ranges[:, NOISE, ABOVE] = np.maximum(ranges[:, NOISE, ABOVE], noise)
    own["low"] = np.minimum(own["low"], own["average"] - reaches[:, BELOW])
    own["high"] = np.maximum(own["high"], own["average"] + reaches[:, ABOVE])
