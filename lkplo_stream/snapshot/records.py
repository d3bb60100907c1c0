"""Stores numpy's arrays of records together with their columns' names, and loads them again.

The order and the width of the columns are not stored, so a dtype may change those freely. A column
of a nested record has a dotted name, such as `upper.spread`.
"""

from __future__ import annotations

from collections.abc import Set
from typing import Any

import msgspec
import numpy as np

from lkplo_stream.numerics.records import Records
from lkplo_stream.snapshot import stored
from lkplo_stream.snapshot.packing import Columns, pack_columns, unpack_columns


def store_all(arrays: dict[str, Records]) -> dict[str, stored.Records]:
    return {
        name: msgspec.convert(pack_columns(_columns(one), one.shape), stored.Records)
        for name, one in arrays.items()
    }


def load_all(
    saved: dict[str, stored.Records], names: set[str], like: dict[str, Any]
) -> dict[str, Any]:
    """Load the arrays, which must have exactly these `names`, with the dtypes of those `like`."""
    _check_same_names(saved.keys(), names, "field")
    return {name: _load(one, like[name].dtype) for name, one in saved.items()}


def fill(targets: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Copy each array into the start of its target. If any does not fit, copy none.

    A target may be larger, since a part may have been saved before the latest fields were added.
    """
    places = {name: targets[name][tuple(map(slice, one.shape))] for name, one in arrays.items()}
    if any(places[name].shape != one.shape for name, one in arrays.items()):
        raise ValueError("it belongs to another snapshot")
    for name, place in places.items():
        place[...] = arrays[name]


def _load(saved: stored.Records, dtype: np.dtype[np.void]) -> Records:
    found = unpack_columns(msgspec.to_builtins(saved, builtin_types=(bytes, memoryview)))
    expected = _columns(np.zeros((), dtype))
    _check_same_names(found.keys(), expected.keys(), "column in its records")
    for name, one in expected.items():
        is_same_type = (found[name].dtype.kind == "f") == (one.dtype.kind == "f")
        if not is_same_type or found[name].shape != (*saved.shape, *one.shape):
            raise ValueError(f"the column {name} of its records has another type or shape")
    records = np.zeros(saved.shape, dtype)
    for name, column in _columns(records).items():
        column[...] = found[name]
        if column.dtype.kind != "f" and (column.astype(np.int64) != found[name]).any():
            raise ValueError(f"the column {name} of its records has a value out of range")
    return records


def _columns(records: np.ndarray, prefix: str = "") -> Columns:
    """A view of each column of numbers, by its dotted name."""
    columns: Columns = {}
    for name in records.dtype.names or ():
        column = records[name]
        if column.dtype.names:
            columns |= _columns(column, f"{prefix}{name}.")
        else:
            columns[prefix + name] = column
    return columns


def _check_same_names(found: Set[str], expected: Set[str], what: str) -> None:
    if odd := sorted(found ^ expected):
        raise ValueError(f"it has an unknown {what}, or lacks a required one: {odd[0][:60]}")
