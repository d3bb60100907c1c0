import gzip
import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from worker import text
from worker.config.sources import load
from worker.errors import Failure, Misuse
from worker.ingest.decode import Rejection
from worker.ingest.files.cells import value_of
from worker.ingest.files.reader import read
from worker.records import Cause

EVENTS = [
    {"site": "Zürich", "flow": 1234.5, "count": 3},
    {"site": "Köln", "flow": -0.25, "count": None},
    {"site": "Genève", "flow": 7.0, "count": 12},
]
CSV = "site,flow,count\nZürich,1234.5,3\nKöln,-0.25,\nGenève,7.0,12\n"
JSONL = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in EVENTS)


def rows_of(content, **flags):
    path = Path("events")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    _, batches = read(path, load(flags))
    return [pair for rows in batches for pair in zip(rows.lines, rows.records, strict=True)]


def records_of(content, **flags):
    return [record for _, record in rows_of(content, **flags)]


SAVED = {
    "csv": CSV,
    "jsonl": JSONL,
    "array": json.dumps(EVENTS),
    "indented array": json.dumps(EVENTS, indent=2),
    "tabs": CSV.replace(",", "\t"),
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'site,flow,count\nZürich,"1.234,5",3\nKöln,"-0,25",\nGenève,7,12\n',
    "thousands": CSV.replace("1234.5", '"1,234.50"'),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "title": "Pump report\nMarch, draft\n\n" + CSV,
    "title from a spreadsheet": "Pump report,,\n,,\n" + CSV,
    "empty rows": "\n" + CSV.replace("\n", "\n\n,,\n"),
    "padded": CSV.replace(",", " , "),
    "header again": CSV.replace("Köln", "site,flow,count\nKöln"),
    "full-width digits": CSV.replace("1234", "\uff11\uff12\uff13\uff14"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last newline": CSV.rstrip(),
    "gzip": gzip.compress(CSV.encode()),
    "gzipped jsonl": gzip.compress(JSONL.encode()),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{f"jsonl {name}": JSONL.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
}


@pytest.mark.parametrize("chunk", [5, 2**18])
@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(form, chunk, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", chunk)
    assert records_of(SAVED[form]) == EVENTS


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("12", 12), ("1e-3", 0.001), ("+.5", 0.5), ("$1,200.50", 1200.5), ("(3.5)", -3.5),
        ("12.5%", 0.125), ("1 234", 1234), ("\u22124", -4), ("TRUE", True), ("N/A", None),
        ("007", "007"), ("12e345", "12e345"), ("1.2.3", "1.2.3"), ("2026-03-14", "2026-03-14"),
    ],
)  # fmt: skip
def test_cells(cell, value):
    assert value_of(cell, "point") == value


@given(st.floats(-1e90, 1e90).filter(lambda x: x == 0 or abs(x) > 1e-90))
def test_any_float_survives_either_decimal_mark(number):
    assert value_of(repr(number), "point") == number
    assert value_of(repr(number).replace(".", ","), "comma") == number


def test_bad_rows_keep_their_line_numbers_and_spoil_no_others():
    rows = rows_of('a,b\n1,2\n\n3\n4,5,6\n7,"two\nlines"\n8,"open\n9,10\n')
    assert rows == [
        (2, {"a": 1, "b": 2}),
        (4, Rejection(Cause.OTHER, "the row has 1 cells, the header 2")),
        (5, Rejection(Cause.OTHER, "the row has 3 cells, the header 2")),
        (6, {"a": 7, "b": "two\nlines"}),
        (8, Rejection(Cause.OTHER, "a quote is not closed where its cell ends")),
        (9, {"a": 9, "b": 10}),
    ]


def test_bad_elements_of_an_array():
    rows = rows_of('[\n{"a": "],\\""},\n{"a": oops},\n5,\n{"a": 2},\n{"a"')
    assert [(line, isinstance(record, Rejection)) for line, record in rows] == [
        (2, False), (3, True), (4, True), (5, False), (5, True),
    ]  # fmt: skip


@pytest.mark.parametrize("first", ["oops", "[1, 2]", "12"])
def test_json_lines_whose_first_line_is_bad(first):
    bad, *others = records_of(f"{first}\n{JSONL}")
    assert isinstance(bad, Rejection)
    assert others == EVENTS


def test_one_column_and_no_header():
    assert records_of("flow\n1,5\n2,25\n") == [{"flow": 1.5}, {"flow": 2.25}]
    assert records_of("1.5,2\n3,4\n")[0] == {"column_1": 1.5, "column_2": 2}
    assert records_of("a,a,\n1,2,3\n4,5,6\n")[0] == {"a": 1, "a_2": 2, "column_3": 3}


def test_a_spreadsheets_day_counts_and_totals():
    assert records_of("Date,x\n46095.5,1\n46096,2\nTotal,3\n") == [
        {"Date": "2026-03-14T12:00:00", "x": 1},
        {"Date": "2026-03-15T00:00:00", "x": 2},
        Rejection(Cause.OTHER, "the row holds totals, not an event"),
    ]


def test_keys_stay_as_they_were_written():
    assert records_of("Pump,x\n1.10,1\n", key_field="pump") == [{"Pump": "1.10", "x": 1}]


def test_what_is_ambiguous_names_the_flag_that_settles_it():
    with pytest.raises(Misuse, match=r"'1,234' may mark decimals or thousands; pass --decimal"):
        records_of("a;b\n1,234;5\n")
    assert records_of("a;b\n1,234;5\n", decimal="comma") == [{"a": 1.234, "b": 5}]
    with pytest.raises(Misuse, match=r"'01/02/2026 10:00' in 'time' .* --date-order dmy"):
        records_of("time,x\n01/02/2026 10:00,1\n")


def test_a_late_date_settles_the_order():
    Path("a.csv").write_text("time,x\n" + "01/02/2026,1\n" * 5_000 + "13/02/2026,1\n")
    assert read(Path("a.csv"), load({}))[0].date_order == "dmy"


def test_a_mistyped_field_gets_the_nearest_match():
    with pytest.raises(Misuse, match="--label: events has no field 'cuont'; did you mean 'count'"):
        records_of(CSV, label="cuont")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04....", "a zip archive, or an Excel workbook that is damaged"),
        (gzip.compress(CSV.encode())[:-12], "cannot read events: Compressed file ended"),
        (bytes(range(256)), "is not text"),
    ],
    ids=["xlsx", "cut gzip", "binary"],
)
def test_files_that_cannot_be_read(content, message):
    with pytest.raises(Failure, match=message):
        records_of(content)


def test_parquet():
    frame = pd.DataFrame(
        {"at": pd.to_datetime(["2026-03-14"], utc=True), "x": [1.5], "v": [[1, 2]]}
    )
    assert records_of(frame.to_parquet()) == [{"at": "2026-03-14T00:00:00Z", "x": 1.5, "v": [1, 2]}]
    with pytest.raises(Failure, match="cannot read events"):
        records_of(frame.to_parquet()[:-20])
