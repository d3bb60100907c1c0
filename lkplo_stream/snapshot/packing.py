"""Packs numpy arrays into the plain lists that are stored, and unpacks them.

It knows no working class and no stored type, so the migrations can use it too. `stored.Array` and
`stored.Records` name the items of these lists.

>>> records = pack_columns({"count": np.array([0, 7]), "edges": np.eye(2)}, shape=(2,))
>>> {name: column.tolist() for name, column in unpack_columns(records).items()}
{'edges': [[1.0, 0.0], [0.0, 1.0]], 'count': [0, 7]}
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Columns = dict[str, np.ndarray]
"""An array of records, by column. A column's shape is the array's, followed by its own."""

_FLOAT, _INTEGER = "<f8", "<i8"


def pack_array(array: np.ndarray) -> list[Any]:
    """The array's dtype, shape and bytes. The bytes may be a view of the array's own."""
    little = array.astype(array.dtype.newbyteorder("<"), copy=False)
    return [little.dtype.str, little.shape, little.ravel().view(np.uint8).data]


def unpack_array(packed: Sequence[Any]) -> np.ndarray:
    dtype, shape, data = packed
    if math.prod(shape) * np.dtype(dtype).itemsize != len(data):
        raise ValueError("an array's bytes do not match its type and shape")
    return np.frombuffer(data, dtype).reshape(shape).copy()


def pack_columns(columns: Mapping[str, np.ndarray], shape: Sequence[int]) -> list[Any]:
    """Pack an array of records of that `shape`. Booleans are stored as integers."""
    floats = {name: one for name, one in columns.items() if one.dtype.kind == "f"}
    integers = {name: one for name, one in columns.items() if one.dtype.kind in "iub"}
    assert len(floats) + len(integers) == len(columns), "only columns of numbers can be stored"
    shape = tuple(shape)
    return [shape, _pack_table(floats, shape, _FLOAT), _pack_table(integers, shape, _INTEGER)]


def unpack_columns(packed: Sequence[Any]) -> Columns:
    """The columns of a packed array of records, as float64 or int64. They may be written to."""
    shape, floats, integers = packed
    columns = _unpack_table(floats, shape, _FLOAT) + _unpack_table(integers, shape, _INTEGER)
    if len(by_name := dict(columns)) != len(columns):
        raise ValueError("two columns of its records have the same name")
    return by_name


def _pack_table(columns: Columns, shape: tuple[int, ...], dtype: str) -> list[Any]:
    """Lay the columns side by side, a row for each record, and leave out the zeros."""
    layout = [(name, one.shape[len(shape) :]) for name, one in columns.items()]
    table = np.empty((math.prod(shape), _width(layout)), dtype)
    for name, place in _places(table, shape, layout):
        assert place.shape == columns[name].shape, f"the column {name} does not begin with {shape}"
        place[...] = columns[name]
    numbers = table.ravel()
    is_nonzero = numbers != 0
    return [layout, np.packbits(is_nonzero).tobytes(), pack_array(numbers[is_nonzero])]


def _unpack_table(
    packed: Sequence[Any], shape: Sequence[int], dtype: str
) -> list[tuple[str, np.ndarray]]:
    layout, bits, packed_values = packed
    rows, width = math.prod(shape), _width(layout)
    if len(bits) != (rows * width + 7) // 8:
        raise ValueError("an array's bytes do not match its shape")
    is_nonzero = np.unpackbits(np.frombuffer(bits, np.uint8), count=rows * width).view(bool)
    values = unpack_array(packed_values)
    if values.dtype != dtype or values.shape != (np.count_nonzero(is_nonzero),):
        raise ValueError("an array's values do not match its columns")
    numbers = np.zeros(rows * width, dtype)
    numbers[is_nonzero] = values
    return _places(numbers.reshape(rows, width), shape, layout)


def _width(layout: Sequence[Any]) -> int:
    """How many numbers one record has in these columns."""
    return sum(math.prod(own_shape) for _, own_shape in layout)


def _places(
    table: np.ndarray, shape: Sequence[int], layout: Sequence[Any]
) -> list[tuple[str, np.ndarray]]:
    """Each column's name, and a view of its numbers in the table."""
    places, start = [], 0
    for name, own_shape in layout:
        stop = start + math.prod(own_shape)
        places.append((name, table[:, start:stop].reshape((*shape, *own_shape))))
        start = stop
    return places
