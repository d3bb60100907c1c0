"""What the readers of files yield."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lkplo_stream.events import Table
from worker.ingest.decode import Record
from worker.ingest.files.cells import Decimal

BATCH, BATCH_FIELDS = 4_096, 400_000  # records, and values in them

Cells = dict[str, str]
"""A row as it was written, by column."""


class Row(NamedTuple):
    line: int  # where it begins; in Parquet or a workbook, its row
    record: Record
    cells: Cells | None = None


class Block(NamedTuple):
    """A whole batch of rows, read by column."""

    lines: Sequence[int]
    table: Table


@dataclass(frozen=True)
class Rows:
    """A batch of a file's records."""

    records: list[Record] | Table
    lines: Sequence[int]
    places: Sequence[int]  # among the file's records; a range, unless they were put in time order
    cells: Sequence[Cells | None]
    progress: float | None  # the share of the file that has been read, if its size is known


@dataclass
class Dialect:
    """How a file is written, so that an answer can be written alike. Its reader fills it in."""

    keeps_cells: bool = False  # these three are asked of the reader
    takes_tables: bool = False  # whose events lack their empty cells
    checks_width: bool = True
    columns: list[str] = field(default_factory=list)  # empty unless all are known at the start
    delimiter: str = ","
    decimal: Decimal | None = None
    needs_bom: bool = False  # for a spreadsheet to take it for UTF-8


def batch_size(columns: int) -> int:
    return min(BATCH, BATCH_FIELDS // columns + 1)
