"""Opens an incident for a key that reported regularly and has stopped, and one storm for many."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from lkplo_stream.config import DetectorConfig
from lkplo_stream.fields.batch import Batch
from lkplo_stream.incidents.explanation import PACE
from lkplo_stream.incidents.incident import Contribution, Incident, Resolution
from lkplo_stream.incidents.storm import NAMED_KEYS
from lkplo_stream.incidents.tracker import MAX_OPEN
from lkplo_stream.keys.beats import BEAT
from lkplo_stream.keys.overdue import (
    DONE,
    GIVEN_UP,
    HEARD,
    LATE,
    NOW,
    OVERDUE,
    PARTITION,
    SILENT,
    SWEPT,
    Listener,
    listen,
)
from lkplo_stream.keys.slots import KeySlots, grown
from lkplo_stream.numerics.arrays import Floats, Ints, Mask

_PAGE = 4_096  # keys
_MOST_APART = 32  # keys that stop together; more are a storm
_FEWEST_IN_A_STORM = 8  # and so are these, if they are half of all
_MOST_STORMS = 16  # after which the latest takes in the others
_STRAGGLERS = 0.1  # of a storm's keys, which get more time and are then reported anew


@dataclass
class Outage:
    incident: Incident
    slots: set[int]  # that are still silent


class Silences:
    def __init__(self, config: DetectorConfig) -> None:
        self._is_on, self._threshold = config.window != 1, config.threshold
        self.slots = KeySlots(config.max_keys, _PAGE)
        self.memory = Listener(
            np.zeros(1, NOW), np.zeros(1, BEAT), np.zeros(1), np.zeros(1, np.intp)
        )
        self.ids, self.tags = np.zeros((2, 1), object)  # of each slot's last event
        self.model = ""  # that gave the last score
        self.open: dict[int, Incident] = {}  # by slot
        self.storms: list[Outage] = []

    @property
    def time(self) -> float | None:
        now = self.memory.now[0]
        return float(now["time"]) if now["events"] else None

    def observe(
        self, batch: Batch, start: int, stop: int, model_before: Callable[[int], str | None]
    ) -> list[tuple[int, Incident]]:
        """What is to be announced, each with the index of the event that showed it."""
        times = batch.times[start:stop]
        if not self._is_on or start == stop or (self.time is None and np.isnan(times).all()):
            return []
        slots, evicts = self.slots.assign(batch.keys[start:stop])
        self.make_room()
        alerts, noted = [], start
        for row, why in self._listen(times.copy(), slots, evicts):
            self._note_last(batch, noted, start + row, slots[noted - start : row])
            noted = start + row
            self.model = model_before(noted) or self.model
            if why == SWEPT:
                alerts += [(noted, one) for one in self._after_sweep()]
            elif why != DONE:
                reason: Resolution = "silent" if evicts[row] else "recovered"
                ended = self._end([PARTITION], "recovered") + self._end([int(slots[row])], reason)
                alerts += [(noted, one) for one in ended]
        return alerts

    def advance_to(self, time: float) -> list[Incident]:
        if not self._is_on or self.time is None or not time > self.time:
            return []
        stops = self._listen(np.array([time], float), np.array([PARTITION]), np.zeros(1, bool))
        return [one for _, why in stops if why == SWEPT for one in self._after_sweep()]

    @property
    def incidents(self) -> list[Incident]:
        """Those that are open."""
        return [*self.open.values(), *(one.incident for one in self.storms)]

    def lose_track(self) -> None:
        """Any key may have been heard until now."""
        now = self.memory.now
        now["excused_until"] = now["missed_until"] = now["time"]

    def skip(self) -> None:
        """The clock starts again at the next event."""
        self.memory.now["events"] = 0

    def make_room(self) -> None:
        if (count := len(self.slots.stamps)) > len(self.ids):
            self.memory = Listener(self.memory.now, *(grown(one, count) for one in self.memory[1:]))
            self.ids, self.tags = grown(self.ids, count), grown(self.tags, count)

    def _listen(self, times: Floats, slots: Ints, evicts: Mask) -> Iterator[tuple[int, int]]:
        row, why = listen(self.memory, times, slots, evicts, 0, False)
        yield row, why
        while why != DONE:
            row, why = listen(self.memory, times, slots, evicts, row, True)
            yield row, why

    def _note_last(self, batch: Batch, start: int, stop: int, slots: Ints) -> None:
        for last, column in ((self.ids, batch.ids), (self.tags, batch.tags)) * (stop > start):
            last[slots] = np.fromiter(column[start:stop], object, stop - start)
            last[PARTITION] = column[stop - 1]

    def _after_sweep(self) -> list[Incident]:
        states, heard = self.memory.states, self.memory.beats["heard"]
        overdue, late, given_up = (
            np.flatnonzero(states == one) for one in (OVERDUE, LATE, GIVEN_UP)
        )
        states[late] = HEARD
        alerts = self._end(given_up.tolist(), "silent")
        is_live = self.slots.stamps > 0
        is_live[PARTITION], states[overdue] = True, HEARD
        overdue, late = overdue[is_live[overdue]], late[is_live[late]]
        together = np.r_[overdue, late]
        is_most = len(together) >= max(_FEWEST_IN_A_STORM, self.memory.now["regular"][0] / 2)
        is_many = len(together) > _MOST_APART or len(self.open) + len(overdue) > MAX_OPEN
        stopped = together if len(overdue) and (is_most or is_many) else overdue
        for storm in self.storms:  # slower keys of the same site
            waits = self.memory.deadlines[stopped] - heard[stopped]
            joins = np.abs(heard[stopped] - (storm.incident.first_time or 0)) <= waits
            alerts, stopped = alerts + self._join(storm, stopped[joins]), stopped[~joins]
        if len(stopped) < _FEWEST_IN_A_STORM and len(self.open) + len(stopped) <= MAX_OPEN:
            stopped, is_most, is_many = np.intersect1d(stopped, overdue), False, False
        if not (len(stopped) and (is_most or is_many)):
            return alerts + [self._open(slot) for slot in stopped.tolist()]
        if len(self.storms) == _MOST_STORMS:
            return alerts + self._join(self.storms[-1], stopped)
        return [*alerts, self._open_storm(stopped[np.argsort(heard[stopped], kind="stable")])]

    def _open(self, slot: int) -> Incident:
        self.memory.states[slot] = SILENT
        self.open[slot] = self._incident(slot)
        return self.open[slot]

    def _open_storm(self, slots: Ints) -> Incident:
        self.memory.states[slots], named = SILENT, slots[:NAMED_KEYS].tolist()
        incident = replace(
            self._incident(named[0]),
            id=f"silences:{self.ids[named[0]]}@{int(self.time or 0)}",
            kind="storm",
            key=None,
            tag=None,
            severity="critical",
            count=len(slots),
            key_count=len(slots),
            keys=tuple(filter(None, map(self.slots.names.__getitem__, named))),
            ids=tuple(map(str, self.ids[named])),
        )
        self.storms.append(Outage(incident, set(slots.tolist())))
        return incident

    def _join(self, storm: Outage, slots: Ints) -> list[Incident]:
        """It is announced again when it has doubled, or has gained a storm's worth."""
        if not len(slots):
            return []
        self.memory.states[slots] = SILENT
        storm.slots.update(slots.tolist())
        before, count = storm.incident.key_count, storm.incident.key_count + len(slots)
        storm.incident = replace(storm.incident, state="updated", key_count=count, count=count)
        return [storm.incident] * (
            count.bit_length() > before.bit_length() or len(slots) > _MOST_APART
        )

    def _end(self, slots: list[int], reason: Resolution) -> list[Incident]:
        self.memory.states[slots] = HEARD
        ended = [self.open.pop(slot) for slot in slots if slot in self.open]
        for storm in list(self.storms):
            storm.slots.difference_update(slots)
            if len(storm.slots) <= _STRAGGLERS * storm.incident.key_count:
                self.memory.states[list(storm.slots)] = HEARD
                self.memory.now["excused_until"] = self.memory.now["sweep_time"] = self.time
                self.storms.remove(storm)
                ended.append(storm.incident)
        now = int(self.time or 0)
        return [replace(one, state="resolved", reason=reason, last_time=now) for one in ended]

    def _incident(self, slot: int) -> Incident:
        beat, now, last = self.memory.beats[slot], self.time or 0, str(self.ids[slot])
        quiet, usual = (float(f"{one / 1000:.4g}") for one in (now - beat["heard"], beat["gap"]))
        return Incident(
            id=f"silence:{last}",
            state="opened",
            key=self.slots.names[slot],
            severity="critical" if slot == PARTITION else "warning",
            first_time=int(beat["heard"]),
            last_time=int(now),
            count=1,
            peak_score=self._threshold,
            ids=(last,),
            model=self.model,
            explanation=(Contribution(PACE, quiet, usual, 1.0),),
            tag=self.tags[slot] or None,
            cause="silence",
        )
