"""Records: the named, typed numbers that kernels work on.

A record's class only describes it, for numpy and for the type checker. The records themselves are
the elements of a structured array, and all zeros is their initial state. Their fields are read and
set as attributes, in a kernel and in plain Python alike.

>>> class Tally(Record):
...     total: float
...     events: Count
>>> tallies = zeros(Tally, 2)
>>> tallies[1].events += 1
>>> tallies["events"].tolist()
[0, 1]
"""

from __future__ import annotations

from typing import Annotated, Any, get_args, get_type_hints

import numpy as np

Records = np.ndarray[Any, np.dtype[np.void]]
"""An array of records."""

Single = Annotated[float, "<f4"]
"""A float in half the room, for a size that needs few digits. It holds up to `LARGEST_SINGLE`."""
Count = Annotated[int, "<i4"]
Small = Annotated[int, "<i2"]
Whole = Annotated[int, "<i8"]

LARGEST_SINGLE = 1e36
LARGEST_COUNT = 2**30

_PLAIN_TYPES = {float: "<f8", bool: "?"}
_DTYPES: dict[type, np.dtype[np.void]] = {}


class Record:
    """A field is a `float`, a `bool`, one of the types above, another record, or an array.

    An array is declared with its type and shape, as in `Annotated[Floats, "<f4", (3, 2)]`.
    """


def dtype_of(record: type[Record]) -> np.dtype[np.void]:
    if record not in _DTYPES:
        _DTYPES[record] = _new_dtype(record)
    return _DTYPES[record]


def _new_dtype(record: type[Record]) -> np.dtype[np.void]:
    fields = []
    for name, annotation in get_type_hints(record, include_extras=True).items():
        assert not hasattr(np.record, name), (
            f"in plain Python, numpy's {name} would hide this field"
        )
        if arguments := get_args(annotation):
            fields.append((name, *arguments[1:]))
        else:
            fields.append((name, _PLAIN_TYPES.get(annotation) or dtype_of(annotation)))
    return np.dtype((np.record, np.dtype(fields)))


def zeros(record: type[Record], *shape: int) -> Records:
    return np.zeros(shape, dtype_of(record))
