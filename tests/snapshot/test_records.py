"""Arrays of records are stored by their columns' names."""

import msgspec
import numpy as np
import pytest

from lkplo_stream.snapshot import stored
from lkplo_stream.snapshot.packing import pack_columns, unpack_columns
from lkplo_stream.snapshot.records import load_all, store_all

SIDE = [("spread", "f4"), ("count", "i4")]
COLUMNS = [
    ("level", "f8"),
    ("evidence", "f4", (3, 2)),
    ("position", "i8"),
    ("is_open", "?"),
    ("upper", SIDE),
    ("scales", SIDE, (2,)),
]


def example(shape=(4, 2)):
    records = np.zeros(shape, np.dtype(COLUMNS, align=True))
    records[1:3] = (np.nan, np.arange(6).reshape(3, 2) / 3, 2**62 + 1, True, (0.5, -7), (2.5, 300))
    records["scales"]["count"][2:3, :, 1] = 9
    return records


def packed(records):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(store_all({"a": records})["a"]))


def loaded(content, dtype):
    saved = msgspec.msgpack.decode(msgspec.msgpack.encode(content), type=stored.Records)
    return load_all({"a": saved}, {"a"}, {"a": np.zeros(0, dtype)})["a"]


@pytest.mark.parametrize("shape", [(4, 2), (0, 2), (4, 0)])
def test_every_type_of_column_comes_back_exactly(shape):
    records = example(shape)
    copy = loaded(packed(records), records.dtype)
    assert (copy.dtype, copy.shape) == (records.dtype, shape)
    for name, *_ in COLUMNS:
        np.testing.assert_array_equal(copy[name], records[name])


def test_the_columns_may_change_their_order_and_width():
    records = np.array([(1.5, 3, 2.5)], [("a", "f4"), ("b", "i2"), ("c", "f8")])
    copy = loaded(packed(records), [("c", "f4"), ("b", "i8"), ("a", "f8")])
    assert copy.tolist() == [(2.5, 3, 1.5)]


def test_zeros_take_a_bit_each():
    assert len(msgspec.msgpack.encode(packed(np.zeros(8_000, COLUMNS)))) < 15_300


def test_a_migration_can_reshape_the_columns():
    columns = unpack_columns(packed(example()))
    assert columns["scales.count"][2, 0].tolist() == [300, 9]
    new = {"total": columns["evidence"].sum(axis=(2, 3)), "is_shut": columns["is_open"] == 0}
    copy = loaded(pack_columns(new, (4, 2)), [("total", "f8"), ("is_shut", "?")])
    assert copy[:2, 0].tolist() == [(0, True), (pytest.approx(5), False)]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"new": np.zeros((4, 2))}, "unknown column in its records, or lacks a required one: new"),
        ({"upper.count": None}, "lacks a required one: upper.count"),
        ({"evidence": np.zeros((4, 2, 2, 3))}, "evidence of its records has another type or shape"),
        ({"position": np.zeros((4, 2))}, "position of its records has another type or shape"),
        ({"is_open": np.full((4, 2), 2)}, "is_open of its records has a value out of range"),
        ({"upper.count": np.full((4, 2), 2**40)}, "has a value out of range"),
    ],
)
def test_a_column_that_does_not_match_is_refused(change, why):
    columns = unpack_columns(packed(example())) | change
    content = pack_columns({name: one for name, one in columns.items() if one is not None}, (4, 2))
    with pytest.raises(ValueError, match=why):
        loaded(content, COLUMNS)
