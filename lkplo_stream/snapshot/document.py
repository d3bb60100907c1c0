"""The frame around all that is stored: a magic word, the format's number, a body, and a CRC-32.

It is the same in every format, so that damage is never taken for a newer version.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass

FORMAT = 3

_MAGIC = b"LKPLO\0"
_HEADER = len(_MAGIC) + 2
_CHECKSUM = 4


class Damaged(Exception):
    """The bytes are not a whole document of the kind that was expected."""


class TooNew(Exception):
    """A whole document, in a format that a later version wrote."""


@dataclass(frozen=True)
class Document:
    """Stored bytes with their format's number, for state saved beside a detector's own."""

    body: bytes | memoryview
    format: int = FORMAT

    def to_bytes(self) -> bytes:
        header = _MAGIC + self.format.to_bytes(2)
        checksum = zlib.crc32(self.body, zlib.crc32(header))
        return b"".join([header, self.body, checksum.to_bytes(_CHECKSUM)])

    @classmethod
    def from_bytes(cls, data: bytes) -> Document:
        """Raises `Damaged` or `TooNew`."""
        if not data:
            raise Damaged("it is missing or empty")
        if data[: len(_MAGIC)] != _MAGIC:
            raise Damaged("it does not begin as an LKPLO snapshot does")
        content, checksum = memoryview(data)[:-_CHECKSUM], data[-_CHECKSUM:]
        if len(content) < _HEADER or zlib.crc32(content) != int.from_bytes(checksum):
            raise Damaged("its checksum is wrong, so it is cut short or altered")
        if (found := int.from_bytes(content[len(_MAGIC) : _HEADER])) > FORMAT:
            raise TooNew(f"it has format {found}, and this version reads up to {FORMAT}")
        if not found:
            raise Damaged("it has no format number")
        return cls(content[_HEADER:], found)
