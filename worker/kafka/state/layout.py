"""What is in the state topic, and what a committed offset says about it.

A document is written once, under a name never used before, and is later deleted. The committed
offset's metadata names the checkpoint that belongs to it. So the commit is the one moment at which
state changes hands: what a dead or deposed worker wrote without committing is never read.
"""

from __future__ import annotations

import re
import secrets
from dataclasses import dataclass
from typing import Literal

from worker.config.settings import Settings

TOPIC_CONFIG = {
    "cleanup.policy": "compact",
    # The broker compacts only closed segments, and by default closes one in a week or a gigabyte.
    "segment.bytes": str(50 * 2**20),  # the least that Confluent Cloud takes
    "segment.ms": str(600_000),
    "min.cleanable.dirty.ratio": "0.2",
    "delete.retention.ms": str(60_000),  # a restore that misses a deletion only repeats it
}

Kind = Literal["checkpoint", "part"]

_NAME = r"(checkpoint|part)-(\d{1,18})-[0-9a-f]+"
_METADATA = re.compile(rf"lkplo (?P<partition>\d{{1,9}})(?P<names>( {_NAME})+)")
_CHUNK = re.compile(rf"(?P<name>{_NAME})/(?P<index>\d{{1,9}})".encode())


@dataclass(frozen=True)
class OffsetMetadata:
    """A committed offset's metadata."""

    partition: int  # of the state topic
    checkpoints: tuple[str, ...]  # its own, and the one before to fall back on

    def __str__(self) -> str:
        return f"lkplo {self.partition} {' '.join(self.checkpoints)}"

    @classmethod
    def parse(cls, metadata: str | None) -> OffsetMetadata | None:
        """Parse it; None if no worker committed the offset, as after a reset by hand."""
        match = _METADATA.match(metadata or "")
        return cls(int(match["partition"]), tuple(match["names"].split())) if match else None


@dataclass(frozen=True)
class StateKeys:
    """The keys of one input partition's state: `group/topic:partition/document/chunk`."""

    start: bytes

    @classmethod
    def of(cls, settings: Settings, partition: int) -> StateKeys:
        return cls(f"{settings.group}/{settings.input_topic}:{partition}/".encode())

    def key(self, document: str, index: int) -> bytes:
        return self.start + f"{document}/{index}".encode()

    def parse(self, key: bytes | None) -> tuple[str, int] | None:
        match = key and key.startswith(self.start) and _CHUNK.fullmatch(key, len(self.start))
        return (match["name"].decode(), int(match["index"])) if match else None


def new_name(kind: Kind, sequence: int) -> str:
    return f"{kind}-{sequence}-{secrets.token_hex(6)}"


def sequence_of(name: str) -> int:
    return int(name.split("-")[1])
