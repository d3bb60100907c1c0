"""A storm: too many keys go wrong at once for each to have an incident of its own."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, field

from msgspec.structs import replace

from lkplo_stream.incidents.open_incident import OpenIncident

NAMED_KEYS = 10
"""A storm names this many of its keys."""

_BURST = 100  # this many incidents may open in a row
_SUSTAINED = 0.05  # after that, this many may open for each event
_ALERT_RATE_HEADROOM = 3  # or this many times the alert rate, so that false alarms make no storm
_NEARLY_FULL = 0.9
_BITS = 2**16  # enough to count a few hundred thousand keys to within a few percent


@dataclass
class TokenBucket:
    """Limits how fast incidents open. It is refilled by events, not by time."""

    tokens: float = _BURST
    at: int = 0  # the position in the stream at which it held that many tokens

    def take(self, position: int, alert_rate: float) -> bool:
        """Take a token for an incident that is to open. Returns False if there is none."""
        level = self._level(position, alert_rate)
        self.tokens, self.at = max(level - 1, 0), position
        return level >= 1

    def is_nearly_full(self, position: int, alert_rate: float) -> bool:
        return self._level(position, alert_rate) >= _NEARLY_FULL * _BURST

    def _level(self, position: int, alert_rate: float) -> float:
        refill = max(_SUSTAINED, _ALERT_RATE_HEADROOM * alert_rate)
        return min(self.tokens + (position - self.at) * refill, _BURST)


@dataclass
class KeyCounter:
    """Counts distinct keys in 8 kB, by how many bits their hashes leave unset: linear counting."""

    bits: bytearray = field(default_factory=lambda: bytearray(_BITS // 8))
    unset: int = _BITS

    def add(self, key: str | None) -> bool:
        """Count a key. Returns True if it is surely new."""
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


@dataclass
class Storm:
    """A storm of anomalies. It may have any number of keys, so it only estimates how many."""

    open: OpenIncident
    keys: KeyCounter = field(default_factory=KeyCounter)

    def add_key(self, key: str | None) -> None:
        if self.keys.add(key):
            incident = self.open.incident
            named = (*incident.keys, *filter(None, [key]))[:NAMED_KEYS]
            self.open.incident = replace(
                incident, kind="storm", key=None, tag=None, key_count=self.keys.count, keys=named
            )
