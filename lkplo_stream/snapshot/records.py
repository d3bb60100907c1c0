"""Arrays of records, to their stored type and back."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from lkplo_stream.numerics.compiled import Records
from lkplo_stream.snapshot import stored
from lkplo_stream.snapshot.copying import load_array, store_array


def store_all(arrays: dict[str, Records]) -> dict[str, stored.Records]:
    saved = {}
    for name, records in arrays.items():
        _check_layout(name, records)
        floats = (
            np.ascontiguousarray(records)
            .astype(_as_floats(records.dtype), copy=False)
            .reshape(-1)
            .view("<f8")
        )
        is_set = floats != 0
        mask, values = np.packbits(is_set).tobytes(), store_array(floats[is_set])
        saved[name] = stored.Records(records.shape, mask, values)
    return saved


def load_all(
    saved: dict[str, stored.Records], names: set[str], like: dict[str, Any]
) -> dict[str, Any]:
    if odd := sorted(saved.keys() ^ names):
        raise ValueError(f"it has an unknown field, or lacks a required one: {odd[0]}")
    arrays = {}
    for name, one in saved.items():
        _check_layout(name, like[name])
        dtype = _as_floats(like[name].dtype)
        count = math.prod(one.shape) * dtype.itemsize // 8
        if len(one.nonzero) != -(-count // 8):
            raise ValueError("an array's bytes do not match its shape")
        floats = np.zeros(count)
        floats[np.unpackbits(np.frombuffer(one.nonzero, np.uint8), count=count) > 0] = load_array(
            one.values
        )
        arrays[name] = floats.view(dtype).reshape(one.shape)
    return arrays


def fill(targets: dict[str, Any], arrays: dict[str, Any]) -> None:
    """All or none. A part may have fewer fields than the head, which is newer."""
    places = {name: targets[name][tuple(map(slice, one.shape))] for name, one in arrays.items()}
    if any(places[name].shape != one.shape for name, one in arrays.items()):
        raise ValueError("it belongs to another snapshot")
    for name, place in places.items():
        place[...] = arrays[name]


@cache
def _as_floats(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    """All are stored in 64 bits."""
    return np.dtype([(name, "<f8", dtype[name].shape) for name in dtype.names or ()])


def _check_layout(name: str, records: Records) -> None:
    dtype = records.dtype
    sizes = ((field, math.prod(dtype[field].shape)) for field in dtype.names or ())
    layout = " ".join(field if size == 1 else f"{field}*{size}" for field, size in sizes)
    if layout != stored.LAYOUTS[name]:  # not an error that a restore takes for damage
        raise AssertionError(f"the records in {name} are now: {layout}")
