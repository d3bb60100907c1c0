"""Tells when too many keys go wrong at once for each to have an incident of its own."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, field

BURST = 100
"""Incidents that may open in a row."""

_SUSTAINED = 0.05  # and for each event after that, unless the alert rate asks for more
_BITS = 2**16  # enough to count a few hundred thousand keys to within a few percent


@dataclass
class Allowance:
    """A token bucket that fills with events, so it measures a share of the stream."""

    tokens: float = BURST
    at: int = 0

    def level(self, position: int, alert_rate: float) -> float:
        return min(self.tokens + (position - self.at) * max(_SUSTAINED, 3 * alert_rate), BURST)

    def spend(self, position: int, alert_rate: float) -> bool:
        level = self.level(position, alert_rate)
        self.tokens, self.at = max(level - 1, 0), position
        return level >= 1


@dataclass
class KeyCounter:
    """Counts distinct keys in 8 kB, by how many bits their hashes leave unset."""

    bits: bytearray = field(default_factory=lambda: bytearray(_BITS // 8))
    unset: int = _BITS

    def add(self, key: str | None) -> bool:
        """True if it is surely new."""
        # A CRC is linear, so keys that count up would collide less than the estimate assumes.
        mixed = zlib.crc32(repr(key).encode()) * 0x9E3779B97F4A7C15
        byte, bit = divmod((mixed ^ mixed >> 29) * 0xBF58476D1CE4E5B9 >> 48 & _BITS - 1, 8)
        is_new = not self.bits[byte] >> bit & 1
        self.bits[byte] |= 1 << bit
        self.unset -= is_new
        return is_new

    @property
    def count(self) -> int:
        return round(_BITS * math.log(_BITS / max(self.unset, 1)))
