"""Encodes the stored types as bytes, and decodes them. Decoding builds nothing but stored types."""

from __future__ import annotations

from typing import TypeVar

import msgspec
import numpy as np

from lkplo_stream.snapshot.document import FORMAT, Damaged, Document
from lkplo_stream.snapshot.migrations import migrate
from lkplo_stream.snapshot.stored import Stored

WRONG_CONTENT = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    MemoryError,
)
"""What reading can raise on a document whose checksum is right and whose content is not."""

T = TypeVar("T", bound=Stored)


def encode(value: Stored) -> bytes:
    return Document(_ENCODER.encode(value)).to_bytes()


def decode(data: bytes, kind: type[T]) -> T:
    """Decode a document of any format up to the current one. Raises `Damaged` or `TooNew`."""
    document = Document.from_bytes(data)
    body = document.body
    try:
        if document.format < FORMAT:
            content = migrate(msgspec.msgpack.decode(body), kind.__name__, document.format)
            body = _ENCODER.encode(content)
        return msgspec.msgpack.decode(body, type=kind)
    except WRONG_CONTENT as error:
        raise wrong_content(error) from None


def wrong_content(error: Exception) -> Damaged:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    return Damaged(f"its content is wrong: {cause[:200]}")


def _from_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a snapshot cannot hold a {type(value).__name__}")


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_from_numpy)
