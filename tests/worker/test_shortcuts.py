"""Each fast path must give exactly what the plain one gives."""

import json

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lkplo_stream import Detector
from lkplo_stream.events import Table
from worker.config.settings import Settings
from worker.errors import Failure
from worker.ingest import times
from worker.ingest.columns import ColumnDecoder
from worker.ingest.decode import InputBatch, decode
from worker.ingest.files.cells import value_of, values_of
from worker.ingest.files.delimited import _rows, _rows_in_bulk
from worker.ingest.files.reader import read
from worker.ingest.files.rows import Dialect
from worker.ingest.metadata import text, texts
from worker.scorer import Scorer

ABSENT = object()
ODD_VALUES = [
    ABSENT, None, True, 7, -0.0, 10**30, 1e300, float("nan"), float("inf"), "12.5", "", "text",
    [1, 2], {"x": 1}, {"Unit": "u9"}, json.loads("[" * 40 + "]" * 40),
]  # fmt: skip
NAMES = ["x", "y", "kind", "unit", "UNIT", "ts", "meta", "new", 'quo"te']
BATCH, BATCHES = 100, 30


def stream(changes, nested):
    rng, events = np.random.default_rng(0), []
    for number, (x, y) in enumerate(rng.normal(size=(BATCH * BATCHES, 2)).round(3).tolist()):
        event = {"x": x, "y": y, "kind": "ab"[x > 0], "unit": f"u{number % 3}"}
        event |= {"ts": 1_773_496_800 + number} | ({"meta": {"load": x + y}} if nested else {})
        events.append(event)
    for name, value, start, count in changes:
        for event in events[start : start + count]:
            event.pop(name, None)
            event.update({} if value is ABSENT else {name: value})
    return [json.dumps(event).encode() for event in events]


def outputs(payloads, by_columns, **flags):
    """All that would be published, and how many batches went as tables."""
    config = Settings(warmup=64, reservoir=64, **flags)
    scorer = Scorer(config, Detector(config.detector()))
    columns, published, tables = None, [], 0
    for start in range(0, len(payloads), BATCH):
        batch, table = payloads[start : start + BATCH], None
        if by_columns and (numbers := scorer.number_fields) is not None:
            columns = columns if columns and columns.numbers == numbers else ColumnDecoder(numbers)
            table = columns.decode(batch)
        tables += isinstance(table, Table)
        ids, records = [str(start + n) for n in range(BATCH)], table or list(map(decode, batch))
        scored = scorer.score(InputBatch(records, ids, [b"k"] * BATCH, np.zeros(BATCH)))
        published += [*scored.scores, *scored.incidents, *scored.notices]
    return list(map(msgspec.json.encode, published)), tables


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(NAMES),
            st.sampled_from(ODD_VALUES),
            st.integers(BATCH, 10 * BATCH),
            st.sampled_from([1, 250, 3_000]),
        ),
        max_size=3,
    ),
    st.booleans(),
    st.sampled_from([{}, {"key_field": "unit"}, {"id_field": "new"}, {"label": "kind"}]),
)
def test_decoding_into_columns_changes_no_output(changes, nested, flags):
    payloads = stream(changes, nested)
    assert outputs(payloads, True, **flags)[0] == outputs(payloads, False, **flags)[0]


@pytest.mark.parametrize("nested", [False, True])
def test_ordinary_events_are_decoded_into_columns(nested):
    _, tables = outputs(stream([("x", ABSENT, 500, 5), ("y", None, 700, 1)], nested), True)
    assert tables >= BATCHES - 3  # the warm-up, and one to learn from each surprise


@pytest.mark.parametrize("bad", [None, b"", b"[]", b'{"x": 1', b'{"x": 1, "y": "\xff"}'])
def test_a_bad_record_is_left_to_the_decoder_that_names_the_cause(bad):
    columns, good = ColumnDecoder(["x"]), [b'{"x": 1, "y": "a"}'] * 20
    columns.decode(good)
    assert columns.decode(good)[19] == {"x": 1, "y": "a"}
    assert columns.decode([*good, bad]) is None


STAMPS = st.one_of(
    st.lists(kind, min_size=1, max_size=5)
    for kind in (
        st.integers(-(10**21), 10**21),
        st.integers(10**9, 2 * 10**9) | st.floats(10**9, 2 * 10**9),
        st.integers(10**18, 2 * 10**18),
        st.floats(),
        st.datetimes().map(str),
        st.builds("{}{}".format, st.datetimes(), st.sampled_from(["", "Z", "+01:00", "-23:59"])),
    )
)


@given(STAMPS)
def test_times_read_together_are_those_read_one_by_one(stamps):
    if (together := times.all_milliseconds(stamps)) is not None:
        assert together.tolist() == [float(times.milliseconds(stamp)) for stamp in stamps]


def test_the_usual_spellings_of_time_are_read_together():
    for stamp in (1_773_496_800, 1_773_496_800_000, "2026-03-14T14:00:00.000Z"):
        assert times.all_milliseconds([stamp] * 2).tolist() == [1_773_496_800_000] * 2


KINDS = (st.text(), st.binary(), st.integers(), st.just("k" * 2_000), st.none(), st.booleans())


@given(st.one_of(*map(st.lists, KINDS), st.lists(st.one_of(KINDS))))
def test_keys_read_together_are_those_read_one_by_one(keys):
    assert texts(keys) == [text(key) for key in keys]


CELLS = [
    "1", "-0", "2.50", "1e5", "1E-400", "1e400", " 7 ", "007", "1.", ".5", "+1", "1,5", "1,234",
    "5%", "9" * 18, "9" * 19, "-" + "9" * 20, "0." + "3" * 30, "", "nan", "null", "true",
    '"1"', "[1]", "Total", "12:30", "3 kB", "x", "y",
]  # fmt: skip


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from(CELLS) | st.text("0123456789.eE-+, :", max_size=6), min_size=1, max_size=3
    ),
    st.sampled_from(["point", "comma"]),
)
def test_cells_read_together_are_those_read_one_by_one(cells, decimal):
    assert repr(values_of(cells, decimal)) == repr([value_of(cell, decimal) for cell in cells])


def records_of(path, takes_tables, **flags):
    """And how many batches were tables."""
    all_rows = list(read(path, Settings(**flags), Dialect(takes_tables=takes_tables))[1])
    return [
        (line, place, {k: v for k, v in one.items() if v is not None} if type(one) is dict else one)
        for rows in all_rows
        for line, place, one in zip(rows.lines, rows.places, rows.records, strict=True)
    ], sum(isinstance(rows.records, Table) for rows in all_rows)


@pytest.mark.parametrize("flags", [{}, {"key_field": "unit"}])
def test_reading_a_file_by_column_changes_no_record(tmp_path, monkeypatch, rng, flags):
    for module in ("rows", "reader"):
        monkeypatch.setattr(f"worker.ingest.files.{module}.BATCH", 100)
    header, path = ["ts", "x", "y", "unit"], tmp_path / "table.csv"
    odd_rows = [header, [], ["1"], ["1"] * 6, ['"'], ["1773496000", "1", "2", "3"]]
    for odd in [None, *CELLS, *odd_rows]:
        rows = [
            [f"{1_773_496_800 + n}", f"{rng.normal():.3f}", f"{n % 7}", f"0{n % 3}"]
            for n in range(450)
        ]
        if isinstance(odd, str):
            for column in range(4):
                rows[100 + 100 * column][column] = odd
        elif odd is not None:
            rows[250] = odd
        path.write_text("".join(";".join(row) + "\n" for row in [header, *rows]))
        by_column, tables = records_of(path, True, decimal="point", **flags)
        assert by_column == records_of(path, False, decimal="point", **flags)[0], odd
        assert tables == 4 or odd is not None


@given(
    st.lists(st.sampled_from(["1,2", ",3", " , ", "", "x", '"a', 'b",4']), max_size=9),
    st.integers(0, 130),
    st.booleans(),
)
def test_lines_cut_in_bulk_are_those_cut_one_by_one(odd, before, is_ended):
    text = "\n".join(["0,0"] * before + odd + ["9,9"]) + "\n" * is_ended
    lines = text.splitlines(keepends=True)
    assert list(_rows_in_bulk(lines, ",")) == list(_rows(lines, ","))


def test_damage_within_a_quote_makes_no_rows_of_the_cells_lines():
    def damaged():
        yield from ("0,0\n", '1,"note\n', "3,4\n")
        raise Failure("cut off")

    rows = _rows_in_bulk(damaged(), ",")
    assert next(rows) == (1, ["0", "0"])
    with pytest.raises(Failure):
        next(rows)
