"""CSV and its relatives: finds the delimiter, and cuts lines into rows of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat
from operator import itemgetter

from worker.config.settings import Settings
from worker.errors import Failure
from worker.ingest.decode import Rejection
from worker.ingest.files.rows import Block, Dialect, Row
from worker.ingest.files.spool import UntilFailure
from worker.ingest.files.table import SAMPLE, read_cells
from worker.records import Cause
from worker.text import MAX_LINE, Text

_DELIMITERS = "\t;|,"  # on a tie the earlier wins: commas also turn up inside numbers
_SAMPLE_OF_A_PIPE = 20  # lines
_MAX_LINES_PER_ROW = 50
_LINES_AT_ONCE = 64

Numbered = Iterator[tuple[int, list[str] | Rejection]]


def read_delimited(
    text: Text, settings: Settings, dialect: Dialect, live: bool
) -> Iterator[Row | Block]:
    csv.field_size_limit(MAX_LINE)
    head = text.head(_SAMPLE_OF_A_PIPE if live else SAMPLE)[:SAMPLE]
    if head and "\0" in head[0]:
        raise Failure(f"{text.name} is not text; expected CSV or JSON")
    dialect.delimiter = delimiter = settings.delimiter or _delimiter(head)
    dialect.needs_bom = not text.is_plain and not all(map(str.isascii, head))
    sample = [cells for _, cells in _rows(head, delimiter) if not isinstance(cells, Rejection)]
    rows = _rows(text.lines(), delimiter) if live else _rows_in_bulk(text.lines(), delimiter)
    return read_cells(rows, sample, text.name, settings, dialect)


def _rows_in_bulk(lines: Iterable[str], delimiter: str) -> Numbered:
    """As `_rows`, with no Python for each line until the first quote."""
    source, number = iter(whole := UntilFailure(lines)), 0

    def rest() -> Iterator[str]:
        yield from source
        whole.check()  # or damage within a quote would pass for the end

    while some := list(islice(source, _LINES_AT_ONCE)):
        if '"' in (text := "".join(some)):
            yield from _rows(chain(some, rest()), delimiter, number)
            break
        cut = list(map(str.split, text.split("\n")[: len(some)], repeat(delimiter)))
        rows = enumerate(cut, number + 1)
        is_full = all(map(str.strip, map(itemgetter(0), cut)))
        yield from rows if is_full else (one for one in rows if any(map(str.strip, one[1])))
        number += len(some)
    whole.check()


def _rows(lines: Iterable[str], delimiter: str, number: int = 0) -> Numbered:
    """Rows that hold anything, each with the line on which it begins.

    A quote that is never closed would swallow the rest of the file. So a row may only run on over
    a few lines, and if it does not end well, its first line alone is bad.
    """
    source, ahead = iter(lines), list[str]()
    while line := ahead.pop(0) if ahead else next(source, ""):
        number += 1
        used, cells = 0, _cells([line], delimiter)
        while cells is None and used < _MAX_LINES_PER_ROW:
            if used == len(ahead):
                ahead += islice(source, 1)
            if used == len(ahead):
                break
            used += 1
            cells = _cells([line, *ahead[:used]], delimiter)
        if cells is None:
            yield number, Rejection(Cause.OTHER, "a quote is not closed where its cell ends")
            continue
        if any(map(str.strip, cells)):
            yield number, cells
        number += used
        del ahead[:used]


def _cells(lines: list[str], delimiter: str) -> list[str] | None:
    if '"' not in lines[0]:
        return lines[0].rstrip("\n").split(delimiter)
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def _delimiter(head: list[str]) -> str:
    """Detect the delimiter: the one that splits the most rows into the same number of cells."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)):
        return declared[1]

    def agreement(delimiter: str) -> int:
        rows = [
            cells for _, cells in _rows(head[:100], delimiter) if not isinstance(cells, Rejection)
        ]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        first = next((cells for cells in rows if len(cells) == width), [])
        splits_decimals = rows and len(rows[0]) == 1 and width == 2 and "".join(first).isdigit()
        return 0 if splits_decimals or count < len(rows) / 4 else count

    return max(_DELIMITERS, key=agreement)
