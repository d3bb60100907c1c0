"""Bounded memories of recent events."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lkplo_stream.features.rows import widened
from lkplo_stream.numerics.arrays import Floats, Mask

# This many rows in a row go to the same side, since neighbours can be near copies, which would
# flatter a model.
_CHUNK = 16
_FEWEST_CHUNKS = 8  # an offer is cut into at least this many, so that each side gets some
# The share of rows that is held out; it is smaller while the fit is short of rows.
_HELD_OUT, _HELD_OUT_AT_FIRST = 0.5, 0.25


class RingBuffer:
    """The most recent `capacity` rows, or scalars."""

    def __init__(self, capacity: int, *shape: int) -> None:
        self._slots = np.empty((capacity, *shape))
        self.added = 0

    def __len__(self) -> int:
        return min(self.added, len(self._slots))

    @classmethod
    def holding(cls, values: Floats, capacity: int, added: int) -> RingBuffer:
        """A buffer as it would be after `added` rows, of which `values` were the last."""
        buffer = cls(capacity, *values.shape[1:])
        buffer.added = max(added - len(values), 0) if len(values) >= capacity else 0
        buffer.extend(values)
        return buffer

    @property
    def capacity(self) -> int:
        return len(self._slots)

    def resized(self, capacity: int) -> RingBuffer:
        same = capacity == self.capacity
        return self if same else RingBuffer.holding(self.values(), capacity, self.added)

    def extend(self, values: Floats) -> None:
        capacity, kept = len(self._slots), values[-len(self._slots) :]
        self.added += len(values)
        start = (self.added - len(kept)) % capacity
        if (over := start + len(kept) - capacity) > 0:
            self._slots[start:], self._slots[:over] = kept[:-over], kept[-over:]
        else:
            self._slots[start : start + len(kept)] = kept

    def widen(self, columns: int) -> None:
        self._slots = widened(self._slots, columns)

    def values(self) -> Floats:
        """A copy of the rows, oldest first."""
        end = self.added % len(self._slots)
        return np.concatenate([self._slots[end : len(self)], self._slots[:end]])


@dataclass
class Reservoir:
    """Recent inliers to fit on, and beside them recent events of every kind to check the fit on.

    A coin decides which side a short chunk of events is offered to, before any score is looked at.
    So the held-out side is a fair sample of the stream, outliers and all.
    """

    inliers: RingBuffer
    held_out: RingBuffer

    @classmethod
    def empty(cls, capacity: int, width: int) -> Reservoir:
        return cls(RingBuffer(capacity, width), RingBuffer(capacity, width))

    @property
    def capacity(self) -> int:
        return self.inliers.capacity

    @property
    def full(self) -> bool:
        return len(self.inliers) == self.capacity

    def widen(self, columns: int) -> None:
        self.inliers.widen(columns)
        self.held_out.widen(columns)

    def resize(self, capacity: int) -> None:
        self.inliers = self.inliers.resized(capacity)
        self.held_out = self.held_out.resized(capacity)

    def offer(self, rows: Floats, is_inlier: Mask, rng: np.random.Generator) -> None:
        """Share the rows out between the two sides."""
        share = _HELD_OUT if self.full else _HELD_OUT_AT_FIRST
        size = min(_CHUNK, max(1, len(rows) // _FEWEST_CHUNKS))
        chunks = math.ceil(len(rows) / size)
        held_out = (rng.permutation(chunks) < share * chunks).repeat(size)[: len(rows)]
        self.held_out.extend(rows.compress(held_out, axis=0))
        # Early models have seen too little to shut anything out for good; the fit trims instead.
        self.inliers.extend(
            rows.compress(is_inlier & ~held_out if self.full else ~held_out, axis=0)
        )
