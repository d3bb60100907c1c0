"""Each key's last few events, for any mix of keys, without a numpy call for each event."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lkplo_stream.arrays import Floats, Ints
from lkplo_stream.config import DetectorConfig
from lkplo_stream.features import rows

AUTO_WINDOW = 10
MAX_KEYS = 20_000
"""Past this, or `max_keys` if that is more, the key seen longest ago loses its history."""

_FRESH = 0  # the slot that stays empty, for a key with no past


@dataclass(frozen=True)
class Pasts:
    """A history, as it is saved."""

    events: int  # that it has taken
    keys: list[str | None]  # the one seen longest ago first
    values: Floats  # (key, oldest to newest, field)


class History:
    """Events count in the order in which they arrive, whatever their timestamps say."""

    def __init__(self, config: DetectorConfig, events: int = 0) -> None:
        self.events = events
        self._depth = (AUTO_WINDOW if config.window == "auto" else config.window) - 1
        self._capacity = max(MAX_KEYS, config.max_keys)
        self._slots: OrderedDict[str | None, int] = OrderedDict()
        self._pasts = np.full((2, self._depth, 0), np.nan)  # (slot, oldest to newest, field)

    @property
    def size(self) -> int:
        """In values."""
        return len(self._slots) * int(self._pasts[0].size)

    def save(self) -> Pasts:
        return Pasts(self.events, list(self._slots), self._pasts[list(self._slots.values())])

    def load(self, pasts: Pasts) -> None:
        keys, values = pasts.keys[-self._capacity :], pasts.values[-self._capacity :]
        if len(set(keys)) != len(values):
            raise ValueError("its keys and their values do not pair up")
        empty = np.full((1, self._depth, values.shape[2]), np.nan)
        self._pasts = np.concatenate([empty, values])
        self._slots = OrderedDict((key, slot) for slot, key in enumerate(keys, start=1))

    def extend(self, times: Floats, values: Floats, keys: Sequence[str | None]) -> Floats:
        """Full rows for the events, which then become their keys' past."""
        self.events += len(values)
        if not (self._depth and len(values)):
            return self.preview(times, values, keys)
        depth, pasts = self._depth, rows.widened(self._pasts, values.shape[1])
        groups, sources, targets = self._group(keys)

        # One tape holds each group's stored past followed by its new events.
        order = np.argsort(groups, kind="stable")
        places = np.empty(len(order), dtype=np.intp)
        places[order] = np.arange(len(order)) + depth * (groups[order] + 1)
        lengths = np.bincount(groups) + depth
        ends = np.cumsum(lengths)
        tape = np.empty((ends[-1], values.shape[1]))
        tape[(ends - lengths)[:, None] + np.arange(depth)] = pasts[sources]
        tape[places] = values

        if len(self._slots) >= len(pasts):
            spare = min(2 * len(self._slots), self._capacity + 1) - len(pasts)
            pasts = np.concatenate([pasts, np.full((spare, *pasts.shape[1:]), np.nan)])
        before = np.arange(-depth, 0)
        pasts[list(targets.values())] = tape[ends[list(targets), None] + before]
        self._pasts = pasts
        return _with_past(times, values, tape[places[:, None] + before])

    def preview(self, times: Floats, values: Floats, keys: Sequence[str | None]) -> Floats:
        """Full rows, each as if its event came next. Changes nothing."""
        if not self._depth:
            nothing = np.full(values.shape, np.nan)
            return rows.assemble(times, values, nothing, nothing)
        pasts = self._pasts[[self._slots.get(key, _FRESH) for key in keys]]
        return _with_past(times, values, rows.widened(pasts, values.shape[1]))

    def _group(self, keys: Sequence[str | None]) -> tuple[Ints, list[int], dict[int, int]]:
        """Each event's group, the slot each group's past is in, and the slot it is to go to.

        A key that is evicted and comes back within the batch begins a new group.
        """
        slots, groups, sources = self._slots, list[int](), list[int]()
        current: dict[str | None, int] = {}
        for key in keys:
            if key in slots:
                slots.move_to_end(key)
                source = slots[key]
            elif len(slots) < self._capacity:
                source, slots[key] = _FRESH, len(slots) + 1
            else:
                stalest, slot = slots.popitem(last=False)
                current.pop(stalest, None)
                source, slots[key] = _FRESH, slot
            if key not in current:
                current[key] = len(sources)
                sources.append(source)
            groups.append(current[key])
        return np.array(groups), sources, {group: slots[key] for key, group in current.items()}


def _with_past(times: Floats, values: Floats, past: Floats) -> Floats:
    """`past` is (n, depth, f). Its extremes are left out of the mean, so a spike leaves no wake."""
    ordered = past.transpose(0, 2, 1).copy()
    ordered.sort()  # NaN goes last
    depth = ordered.shape[2]
    recent = ordered[:, :, depth // 4 : depth - depth // 4].mean(axis=2)
    if (short := np.isnan(ordered[:, :, -1])).any():  # with gaps, the median of what there is
        partial = ordered[short]
        middle = ((~np.isnan(partial)).sum(axis=1) - 1) // 2
        recent[short] = partial[np.arange(len(partial)), middle]
    return rows.assemble(times, values, past[:, -1], recent)
