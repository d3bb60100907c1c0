"""What the readers of files yield."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from worker.ingest.decode import Record
from worker.ingest.files.cells import Decimal

Cells = dict[str, str]
"""A row as it was written, by column."""


class Row(NamedTuple):
    line: int  # where it begins; in Parquet or a workbook, its row
    record: Record
    cells: Cells | None = None


@dataclass(frozen=True)
class Rows:
    """A batch of a file's records."""

    records: list[Record]
    lines: Sequence[int]
    places: Sequence[int]  # among the file's records; a range, unless they were put in time order
    cells: Sequence[Cells | None]
    progress: float | None  # the share of the file that has been read, if its size is known


@dataclass
class Dialect:
    """How a file is written, so that an answer can be written alike. Its reader fills it in."""

    keeps_cells: bool = False  # these two are asked of the reader
    checks_width: bool = True
    columns: list[str] = field(default_factory=list)  # empty unless all are known at the start
    delimiter: str = ","
    decimal: Decimal | None = None
    needs_bom: bool = False  # for a spreadsheet to take it for UTF-8
