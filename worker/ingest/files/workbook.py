"""Excel and OpenDocument workbooks. A sheet is read whole, and then as any table."""

from __future__ import annotations

import io
from collections.abc import Iterator
from datetime import date, time, timedelta
from itertools import islice

import structlog
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from lkplo_stream.events import folded
from worker.config.settings import Settings
from worker.errors import Failure, Misuse, suggestion
from worker.ingest.files.rows import Block, Dialect, Row
from worker.ingest.files.table import SAMPLE, read_cells

log = structlog.get_logger()

MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(
    stream: io.BufferedReader, name: str, settings: Settings, dialect: Dialect
) -> Iterator[Row | Block]:
    try:
        sheet = _sheet(CalamineWorkbook.from_filelike(io.BytesIO(stream.read())), name, settings)
    except CalamineError:
        raise Failure(
            f"{name} is a zip archive, or an Excel workbook that is damaged or has a password; "
            "unpack it, or save the sheet as CSV"
        ) from None
    sample = [cells for _, cells in islice(_rows(sheet), SAMPLE)]
    dialect.needs_bom = not all(cell.isascii() for cells in sample for cell in cells)
    return read_cells(_rows(sheet), sample, name, settings, dialect)


def _sheet(book: CalamineWorkbook, name: str, settings: Settings) -> CalamineSheet:
    if wanted := settings.sheet:
        for title in book.sheet_names:
            if folded(title) == folded(wanted):
                return book.get_sheet_by_name(title)
        hint = suggestion(wanted, book.sheet_names)
        raise Misuse(f"--sheet: {name} has no sheet {wanted!r}; {hint}")
    shown = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible]
    sheets = list(map(book.get_sheet_by_name, shown or book.sheet_names))
    if not sheets:
        raise Failure(f"{name} has no sheet")
    largest = max(sheets, key=lambda one: one.height)
    if others := [one.name for one in sheets if one.height and one is not largest]:
        log.warning(
            f"only the sheet {largest.name!r} is read; --sheet names another", others=others
        )
    return largest


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[str]]]:
    for number, values in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        cells = list(map(_text, values))
        if any(cell.strip() for cell in cells):
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, timedelta):
        return _text(value.total_seconds())
    return value.isoformat() if isinstance(value, date | time) else str(value)
