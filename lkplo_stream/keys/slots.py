"""Gives each key a slot in a set of arrays, and notes which slots have changed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from lkplo_stream.numerics.arrays import Ints, Mask

UNKNOWN = 0
"""The slot that no key is given."""

MAX_KEYS = 131_072
"""Past this, or `max_keys` if that is more, the keys seen longest ago are evicted."""

_EVICTED_SHARE = 16  # a 16th at a time, so that no order has to be kept event by event
_STRANGERS = 32_768  # keys, while next to none has come twice: each may be an event's own id
_RETURNING = 1.01  # events for each key
_GROWTH = 1.125  # of the arrays; doubling would waste hundreds of megabytes


@dataclass
class SavedPage:
    """The stamps up to which a page of slots was last saved."""

    whole: int = 0
    changes: int = 0  # that came after `whole`


class KeySlots:
    """Maps keys to the slots 1, 2, ... A slot's stamp is the count of events at its last one."""

    def __init__(self, max_keys: int, page_size: int) -> None:
        self.max_keys, self.capacity = max_keys, max(MAX_KEYS, max_keys)
        self.slots: dict[str | None, int] = {}
        self.names: list[str | None] = [None]  # by slot
        self.stamps = np.zeros(1, np.int64)  # negative for a slot that was given up then
        self.events = self.evicted = 0
        self.all_changed = 0  # the stamp at which every slot last changed
        self.page_size = page_size
        self.saved: dict[int, SavedPage] = {}
        self._free: list[int] = []  # the lowest last

    def __len__(self) -> int:
        return len(self.slots)

    def find(self, keys: Sequence[str | None]) -> Ints:
        if keys and keys[0] == keys[-1] and keys.count(keys[0]) == len(keys):
            return np.full(len(keys), self.slots.get(keys[0], UNKNOWN))
        return np.fromiter(map(self.slots.get, keys, repeat(UNKNOWN)), np.intp, len(keys))

    def assign(self, keys: Sequence[str | None]) -> tuple[Ints, Mask]:
        """Each event's slot, and whether it takes that slot over from an evicted key."""
        slots, evicts, done = self.find(keys), np.zeros(len(keys), dtype=bool), 0
        while (full_at := self._admit(keys, slots, evicts, done)) < len(keys):
            self._stamp(slots[done:full_at])
            self._evict()
            slots[full_at:], done = self.find(keys[full_at:]), full_at
        self._stamp(slots[done:])
        return slots, evicts

    def change_all(self) -> None:
        self.all_changed = self.events = self.events + 1

    def give_up(self, slots: Ints) -> None:
        for slot in slots.tolist():
            del self.slots[self.names[slot]]
            self.names[slot] = None
        self.events += 1
        self.stamps[slots] = -self.events
        self._list_free()

    def make_room(self, last_slot: int) -> None:
        self.names += [None] * (last_slot + 1 - len(self.names))
        if last_slot >= len(self.stamps):
            self.stamps = grown(self.stamps, int(_GROWTH * last_slot) + 1)

    def index_names(self) -> None:
        """After a restore. A page that lags may hold a key that has since moved to another."""
        live = np.flatnonzero(self.stamps > 0)
        live = live[np.argsort(self.stamps[live])].tolist()
        self.slots = dict(zip(map(self.names.__getitem__, live), live, strict=True))
        self.stamps[list(set(live) - set(self.slots.values()))] *= -1
        self._list_free()

    def _admit(self, keys: Sequence[str | None], slots: Ints, evicts: Mask, start: int) -> int:
        """Give slots to the new keys from `start` on. Returns the index at which none was left."""
        known = self.slots
        for index in (start + np.flatnonzero(slots[start:] == UNKNOWN)).tolist():
            if (slot := known.get(key := keys[index])) is None:
                if len(known) >= self._room(self.events + index - start):
                    return int(index)
                evicts[index] = bool(self._free)
                slot = known[key] = self._free.pop() if self._free else len(self.names)
                self.make_room(slot)
                self.names[slot] = key
            slots[index] = slot
        return len(keys)

    def _room(self, events: int) -> int:
        keys_return = events > _RETURNING * (len(self.slots) + self.evicted)
        return self.capacity if keys_return else min(max(_STRANGERS, self.max_keys), self.capacity)

    def _stamp(self, slots: Ints) -> None:
        self.stamps[slots] = np.arange(self.events + 1, self.events + len(slots) + 1)
        self.events += len(slots)

    def _evict(self) -> None:
        """The stalest go. Among strangers it is the newest, so that a long round is noticed."""
        live, room = np.flatnonzero(self.stamps > 0), self._room(self.events)
        count = len(live) - room + max(room // _EVICTED_SHARE, 1)
        order = self.stamps[live] * (1 if room == self.capacity else -1)
        self.give_up(live[np.argpartition(order, count - 1)[:count]])
        self.evicted += count

    def _list_free(self) -> None:
        self._free = (1 + np.flatnonzero(self.stamps[1 : len(self.names)] <= 0))[::-1].tolist()


def grown(array: Any, rows: int) -> Any:
    """With zeros at the end, if it has fewer rows."""
    if rows <= len(array):
        return array
    larger = np.zeros((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
