"""One document: a magic word, the format's number, MessagePack, and a CRC-32 of all three.

That frame is the same in every format, so that damage is never taken for a newer version.
"""

from __future__ import annotations

import math
import zlib
from typing import Any, TypeVar

import msgspec
import numpy as np

from lkplo_stream.stream.reservoir import Window

FORMAT = 1

_MAGIC = b"LKPLO\0"
_HEADER = len(_MAGIC) + 2
_CHECKSUM = 4
_DTYPES = ("<f8", "<i8", "|b1")

T = TypeVar("T")


class Damaged(Exception):
    """The bytes are not a whole document of the kind that was expected."""


class TooNew(Exception):
    """A whole document, in a format that a later version wrote."""


def pack(value: object) -> bytearray:
    document = bytearray(_MAGIC + FORMAT.to_bytes(2))
    _ENCODER.encode_into(value, document, _HEADER)
    document += zlib.crc32(document).to_bytes(_CHECKSUM)
    return document


def unpack(document: bytes, kind: type[T]) -> T:
    """Builds nothing but `kind` and the types that it declares."""
    check(document)
    body = memoryview(document)[_HEADER:-_CHECKSUM]
    try:
        return msgspec.msgpack.decode(body, type=kind, dec_hook=_from_plain)
    except (ValueError, TypeError, ArithmeticError, RecursionError, MemoryError) as error:
        raise Damaged(f"its content is wrong: {str(error)[:200]}") from None


def check(document: bytes) -> None:
    if not document:
        raise Damaged("it is missing or empty")
    if not document.startswith(_MAGIC):
        raise Damaged("it does not begin as an LKPLO snapshot does")
    content, checksum = memoryview(document)[:-_CHECKSUM], document[-_CHECKSUM:]
    if len(content) < _HEADER or zlib.crc32(content) != int.from_bytes(checksum):
        raise Damaged("its checksum is wrong, so it is cut short or altered")
    if (found := int.from_bytes(document[len(_MAGIC) : _HEADER])) > FORMAT:
        raise TooNew(f"it has format {found}, and this version reads up to {FORMAT}")


def _to_plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        little = value.astype(value.dtype.newbyteorder("<"), copy=False)
        return little.dtype.str, little.shape, little.ravel().view(np.uint8).data
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Window):
        return value.values(), value.capacity, value.added
    if isinstance(value, np.random.Generator):
        state = value.bit_generator.state
        words = [state["state"][name].to_bytes(16) for name in ("state", "inc")]
        return *words, state["has_uint32"], state["uinteger"]
    raise TypeError(f"a snapshot cannot hold a {type(value).__name__}")


def _from_plain(kind: Any, plain: Any) -> object:
    if kind is Window:
        values, capacity, added = msgspec.convert(plain, tuple[Any, int, int])
        values = _array(values)
        if not (values.ndim and capacity and len(values) == min(capacity, added)):
            raise ValueError("a window's rows do not match its counts")
        return Window.holding(values, capacity, added)
    if kind is np.random.Generator:
        state, step, has_spare, spare = msgspec.convert(plain, tuple[bytes, bytes, int, int])
        bits = np.random.PCG64(0)
        bits.state = {
            "bit_generator": "PCG64",
            "state": {"state": int.from_bytes(state), "inc": int.from_bytes(step)},
            "has_uint32": has_spare,
            "uinteger": spare,
        }
        return np.random.Generator(bits)
    return _array(plain)


def _array(plain: Any) -> np.ndarray:
    dtype, shape, data = msgspec.convert(plain, tuple[str, tuple[int, ...], bytes])
    if dtype not in _DTYPES or math.prod(shape) * np.dtype(dtype).itemsize != len(data):
        raise ValueError("an array's bytes do not match its type and shape")
    return np.frombuffer(data, dtype).reshape(shape).copy()


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_to_plain)
