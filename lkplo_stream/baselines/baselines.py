"""Owns the baselines' arrays, and turns events' values into rows and expectations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lkplo_stream.baselines import loop, readings, rhythms, turn
from lkplo_stream.baselines.cycles import CYCLE
from lkplo_stream.baselines.envelope import ENVELOPE
from lkplo_stream.baselines.levels import FEWEST_VALUES, LEVELS, SCALES
from lkplo_stream.baselines.memory import KEY, PARTITION, SHARED, Memory
from lkplo_stream.baselines.output import Output
from lkplo_stream.baselines.pace import KEY_PACE, PACE
from lkplo_stream.baselines.period import PERIOD
from lkplo_stream.baselines.population import POPULATION
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features import rows as layout
from lkplo_stream.fields.counters import FALLS_OF_A_READING, FEWEST_STEPS, only_rises
from lkplo_stream.fields.inference import Field
from lkplo_stream.keys.clocks import CLOCK
from lkplo_stream.keys.slots import MAX_KEYS, KeySlots
from lkplo_stream.numerics.arrays import Floats, Ints, Mask
from lkplo_stream.numerics.turns import out_of_turn

AUTO_WINDOW = 10

PROFILED_FIELDS = 1_024
"""Over all keys, at 41 kB each. Further keys share one profile."""

_KEYED_FIELDS, _FEWEST_KEYS = 16 * MAX_KEYS, 20_000  # wider events leave room for fewer keys
_FIELDS_IN_A_PAGE = 8_192  # so that a page of keys is saved in about 2 MB

_FORMS = {
    "level": readings.LEVEL,
    "rate": readings.RATE,
    "degrees": readings.DEGREES,
    "radians": readings.RADIANS,
}

BY_KEY = ("keys", "clocks", "key_paces", "recent", "key_readings", "levels")
BY_PROFILE = ("profile_clocks", "cycles", "periods")
BY_FIELD = ("field_readings", "envelopes", "scales", "populations")
SINGLE = ("partition", "pace")
_FIELD_AXES = dict.fromkeys(BY_FIELD, 0)
_FIELD_AXES |= dict.fromkeys(("recent", "key_readings", "levels", "cycles", "periods"), 1)


@dataclass(frozen=True)
class Expectations:
    """What the baselines made of some events."""

    rows: Floats  # for LKPLO
    expected: Floats  # (n, f)
    readings: Floats  # (n, f, observed | usual | low | high); NaN for a category
    evidence: Floats  # (n, f): 0 for a value as expected, and about 10 for a clear fault
    plain: Floats  # (n, f): from 1 up, a plain fault
    bursts: Floats  # (n, 3): the score of its key's pace, its gap and the usual one
    is_series: Mask  # (n,): the stream is polled, or has a rhythm, or mostly stands still
    slots: Ints  # (n,): of each event's key
    evicts: Mask  # (n,): the slot was another key's until this event
    found: list[tuple[int, dict[int, str]]]  # rows at which new rhythms came into use, by field

    def for_the_model(self, is_kind: bool, muted: Mask) -> Floats:
        """The rows, marked with what a model must not learn from."""
        if not (is_kind or muted.any()):
            return self.rows
        rows = self.rows.copy()
        if is_kind:  # a rare kind's small sample cannot set its faults aside by itself
            rows[:, layout.EXCESS] = np.maximum(rows[:, layout.EXCESS], self.plain.max(axis=1))
        rows[muted, layout.EXCESS] = layout.MUTED
        return rows


class Baselines:
    """Events count in the order in which they arrive. A late one is judged, and teaches nothing."""

    def __init__(
        self, config: DetectorConfig, fields: Sequence[Field], profiled_fields: int
    ) -> None:
        self.slots = KeySlots(config.max_keys, page_size=max(_FIELDS_IN_A_PAGE // len(fields), 64))
        self._profiled_fields = profiled_fields
        self._fields: Sequence[Field] = ()  # of the last run
        self._forms = np.empty(0, np.intp)
        self.reported: dict[int, int] = {}  # each field's rhythms that have been found, as a code
        depth = (AUTO_WINDOW if config.window == "auto" else config.window) - 1
        self.memory = Memory(
            partition=np.zeros(1, PARTITION),
            pace=np.zeros(1, PACE),
            keys=np.zeros(1, KEY),
            clocks=np.zeros(1, CLOCK),
            key_paces=np.zeros(1, KEY_PACE),
            recent=np.zeros((1, 0, depth)),
            key_readings=np.zeros((1, 0), readings.KEY_READING),
            levels=np.zeros((1, 0), LEVELS),
            field_readings=np.zeros(0, readings.FIELD_READING),
            envelopes=np.zeros(0, ENVELOPE),
            scales=np.zeros(0, SCALES),
            populations=np.zeros(0, POPULATION),
            last_profile=np.zeros(2, np.intp),
            profile_clocks=np.zeros(1, CLOCK),
            cycles=np.zeros((1, 0, 3), CYCLE),
            periods=np.zeros((1, 0), PERIOD),
        )
        self.resize(fields)

    def advance(
        self,
        fields: Sequence[Field],
        times: Floats,
        values: Floats,
        keys: Sequence[str | None],
        learn: bool,
        muted: Mask | None = None,
    ) -> Expectations:
        """Judge the events, which then become their keys' past. Without `learn`, nothing more.

        Those that are `muted` leave no trace but their time.
        """
        self.resize(fields)
        slots, evicts = self.slots.assign(keys)
        restarts = self.memory.partition["restarts"][0]
        seen = self._run(fields, times, values, slots, evicts, muted, learn, is_preview=False)
        if self.memory.partition["restarts"][0] != restarts:
            self.slots.all_changed = self.slots.events
        return seen

    def preview(
        self,
        fields: Sequence[Field],
        times: Floats,
        values: Floats,
        keys: Sequence[str | None],
        learn: bool,
    ) -> Expectations:
        """Judge each event as if it came next. Changes nothing."""
        evicts = np.zeros(len(keys), dtype=bool)
        return self._run(
            fields, times, values, self.slots.find(keys), evicts, None, learn, is_preview=True
        )

    def rehearsal(
        self, fields: Sequence[Field], values: Floats
    ) -> tuple[Callable[[int, bool], object], Expectations]:
        """A pass on a copy of all that is known, for events with neither key nor time.

        Each call takes what `values` then hold, and writes over the same expectations.
        """
        self.resize(fields)
        memory, out = deepcopy(self.memory), Output.empty(*values.shape)
        slots, no = self.slots.find([None] * len(values)), np.zeros(len(values), dtype=bool)
        events = (np.full(len(values), np.nan), values, slots, no, no)
        run = partial(loop.run, memory, out, self._forms_of(fields), *events)
        return run, Expectations(*out[:-1], slots, no, [])

    def falling_counters(self) -> list[int]:
        """The fields that have been seen to fall often."""
        steps, falls = self.memory.field_readings["steps"], self.memory.field_readings["falls"]
        return list(np.flatnonzero((steps >= FEWEST_STEPS) & (falls > FALLS_OF_A_READING * steps)))

    def rising_levels(self) -> tuple[set[int], set[int]]:
        """The fields that only rose for each key, and those that have yet to show."""
        habits = self.memory.field_readings
        is_tried = habits["steps"] >= readings.TRIAL_STEPS
        rises = is_tried & only_rises(habits["steps"], habits["rises"], habits["falls"])
        return set(np.flatnonzero(rises).tolist()), set(np.flatnonzero(~is_tried).tolist())

    def lose_track(self, slots: slice) -> None:
        """Events of these keys were missed. Their levels stay, and have room for one jump."""
        memory = self.memory
        memory.recent[slots], memory.key_readings[slots] = np.nan, 0
        memory.keys["missed"][slots], memory.levels["repeats"][slots] = 1, 0

    def lose_periods(self, profile: int) -> None:
        """A period in events is out of step once some were missed."""
        for name in ("count", "length", "tried", "active"):
            self.memory.periods[name][profile] = 0

    def forget_stream(self) -> None:
        """Keep what holds for another stream too. Of the keys, that is those with a level."""
        memory, stamps = self.memory, self.slots.stamps
        self.lose_track(slice(1, None))
        memory.clocks[:] = 0
        for profile in self.profile_events():
            self.lose_periods(profile)
        live = np.flatnonzero(stamps > 0)
        self.slots.give_up(live[memory.keys["events"][live] < FEWEST_VALUES])
        self.slots.change_all()
        self.slots.saved.clear()

    def profile_events(self) -> dict[int, int]:
        """For each profile in use, a count that grows whenever it learns."""
        owners = self.memory.keys[self.memory.keys["profile"] > 0]
        shared = {SHARED: int(self.memory.profile_clocks["events"][SHARED])}
        return shared | {int(one["profile"]): int(one["events"]) for one in owners}

    def expect_profiles(self) -> None:
        """Make room for those that restored keys have."""
        numbers = self.memory.keys["profile"]
        if not ((numbers >= 0) & (numbers < PROFILED_FIELDS)).all():
            raise ValueError("a key's profile is out of range")
        if not np.isfinite(self.memory.keys["events"]).all():
            raise ValueError("a key's count of events is not a number")
        self.memory.last_profile[0] = last = int(numbers.max())
        self.resize(profiles=last + 1)

    def resize(self, fields: Sequence[Field] = (), keys: int = 0, profiles: int = 0) -> None:
        """Make room for at least so many."""
        is_wider = len(fields) > len(self.memory.envelopes)
        if is_wider or keys > len(self.memory.keys) or profiles > len(self.memory.periods):
            sizes = dict.fromkeys(BY_KEY, keys) | dict.fromkeys(BY_PROFILE, profiles)
            counters = max((i for i, one in enumerate(fields) if one.form == "rate"), default=0) + 1
            for name in Memory._fields:  # one by one, so that few are in memory twice
                width = counters if name == "key_readings" else len(fields)
                array = _grown(name, getattr(self.memory, name), sizes.get(name, 0), width)
                self.memory = self.memory._replace(**{name: array})
        if is_wider:
            room = min(max(_KEYED_FIELDS // len(fields), _FEWEST_KEYS), MAX_KEYS)
            self.slots.capacity = max(room, self.slots.max_keys)
            self.memory.last_profile[1] = max(self._profiled_fields // len(fields) - 1, 1)

    def _run(
        self,
        fields: Sequence[Field],
        times: Floats,
        values: Floats,
        slots: Ints,
        evicts: Mask,
        muted: Mask | None,
        learn: bool,
        is_preview: bool,
    ) -> Expectations:
        mode = turn.PREVIEW if is_preview else turn.LEARN if learn else turn.FROZEN
        self.resize(fields, keys := len(self.slots.stamps))
        self.resize(profiles=min(keys, self.memory.last_profile[1] + 1))
        out, forms = Output.empty(*values.shape), self._forms_of(fields)
        muted = np.zeros(len(values), dtype=bool) if muted is None else muted
        # Fresh copies, as numba compiles anew for an array that is read-only or not contiguous.
        events = (times.copy(), values.copy(), slots, evicts, muted)
        with out_of_turn(len(values)):
            has_rhythms = loop.run(self.memory, out, forms, *events, mode, learn)
        found = self._newly_found(out.rhythms) if mode == turn.LEARN and has_rhythms else []
        return Expectations(*out[:-1], slots, evicts, found)

    def _forms_of(self, fields: Sequence[Field]) -> Ints:
        if fields is not self._fields:
            self._fields, self._forms = fields, np.array(list(map(_form, fields)))
        return self._forms

    def _newly_found(self, codes: Ints) -> list[tuple[int, dict[int, str]]]:
        """Each of a field's rhythms once, for whichever key shows it first."""
        found: dict[int, dict[int, str]] = {}
        for field, seen in enumerate(np.bitwise_or.reduce(codes).tolist()):
            for bit in (*rhythms.NAMES, rhythms.OWN_PERIOD):
                if seen & bit & ~self.reported.get(field, 0):
                    self.reported[field] = self.reported.get(field, 0) | bit
                    row = int(np.argmax(codes[:, field] & bit))
                    name = rhythms.NAMES.get(bit) or f"every {codes[row, field] >> 4} events"
                    found.setdefault(row, {})[field] = name
        return sorted(found.items())


def _form(field: Field) -> int:
    return turn.CATEGORY if field.use == "category" else _FORMS[field.form]


def _grown(name: str, array: Any, rows: int, fields: int) -> Any:
    shape = [max(len(array), rows), *array.shape[1:]]
    if (axis := _FIELD_AXES.get(name)) is not None:
        shape[axis] = max(shape[axis], fields)
    if tuple(shape) == array.shape:
        return array
    grown = np.full(shape, np.nan) if name == "recent" else np.zeros(shape, array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    return grown
