"""A piece of a snapshot that is saved in its own time."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    """A large piece of a detector's state. Call `to_bytes` before the detector takes more events.

    A head can be restored with any earlier copy of a part that had the same `revision`.
    """

    version: Hashable  # differs whenever the content does
    revision: Hashable  # None if a head can be restored without this part
    to_bytes: Callable[[], bytes]
    per_key: bool = False  # whether it is one of possibly thousands, such as a key's model
