"""Parses a table's cells: a number however it is written, a missing value, or just text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import repeat
from operator import contains
from typing import Literal

import msgspec

Decimal = Literal["point", "comma"]

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "-", "\\n"])
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_YEAR_2000, _YEAR_2100 = 36_526, 73_051  # in days since then
_TRUTH = {"true": True, "false": False}
_AS_ZEROS = bytes.maketrans(b"123456789E", b"000000000e")
_UNLIKE_JSON = (b"," + b"0" * 19, b"e000")  # a long code, and a word such as 1e400
_decode_numbers = msgspec.json.Decoder(list[int | float]).decode
_PLAIN = re.compile(r"-?(?:0|[1-9]\d{0,17})(\.\d+(?:[eE][-+]?\d{1,2})?)?", re.ASCII)
_FORMATTED = re.compile(
    r"(?P<sign>[-+(]?)[$€£¥]? ?(?P<sign2>-?)(?P<digits>\d[\d.,' ]*?|[.,]\d+)"
    r"(?P<power>[eE][-+]?\d{1,2})? ?(?P<unit>[%$€£¥]?)(?P<end>[-)]?)",
    re.ASCII,
)
_SPELLINGS = {
    "point": re.compile(r"(?:0|[1-9]\d*|[1-9]\d{0,2}(?:[,' ]\d{2,3})*[,' ]\d{3})?(?:\.\d*)?"),
    "comma": re.compile(r"(?:0|[1-9]\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)?(?:,\d*)?"),
}
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2019": "'"})


def value_of(cell: str, decimal: Decimal) -> object:
    if (plain := _PLAIN.fullmatch(cell)) and (decimal == "point" or not plain[1]):
        return float(cell) if plain[1] else int(cell)
    cell = cell.strip()
    lower = cell.lower()
    if lower in _MISSING:
        return None
    if lower in _TRUTH:
        return _TRUTH[lower]
    number = _number(cell, decimal)
    return cell if number is None else number


def values_of(cells: Sequence[str], decimal: Decimal) -> list[object]:
    """`value_of` each cell of a column, with no call for each where they are numbers or times."""
    joined = ",".join(cells).encode(errors="replace")
    shape = b"," + joined.translate(_AS_ZEROS, b"+- \t\r\n")
    if decimal == "point" and not any(one in shape for one in _UNLIKE_JSON):
        with suppress(ValueError):
            if len(numbers := _decode_numbers(b"[%b]" % joined)) == len(cells):
                return list(numbers)
    if all(map(contains, cells, repeat(":"))):
        return list(map(str.strip, cells))
    return list(map({cell: value_of(cell, decimal) for cell in set(cells)}.__getitem__, cells))


def is_day_count(name: str, value: object) -> bool:
    """Whether a column is a spreadsheet's unformatted dates, from this century."""
    named = name.lower() in ("date", "datetime", "timestamp", "time")
    return named and isinstance(value, int | float) and _YEAR_2000 <= value < _YEAR_2100


def date_of(days: object) -> object:
    if isinstance(days, int | float) and 0 < days < 1e6:
        return (_SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86_400))).isoformat()
    return days


def decimal_mark(cells: Iterable[str]) -> tuple[Decimal | None, str | None]:
    """Detect the decimal mark by a vote of the cells.

    If no cell decides it, returns None and a cell that is ambiguous without it, if there is one.
    """
    votes = {"point": 0, "comma": 0}
    ambiguous = None
    for cell in cells:
        as_point, as_comma = _number(cell.strip(), "point"), _number(cell.strip(), "comma")
        if (as_point is None) != (as_comma is None):
            votes["comma" if as_point is None else "point"] += 1
        elif as_point != as_comma and "," in cell:
            ambiguous = ambiguous or cell
    if any(votes.values()):
        return ("comma" if votes["comma"] > votes["point"] else "point"), None
    return None, ambiguous


def _number(cell: str, decimal: Decimal) -> float | None:
    """Parse a number with grouped digits, a currency, a percent sign or an accountant's minus.

    None for anything else, and for a code such as 007.
    """
    match = _FORMATTED.fullmatch(unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES))
    if not match or (match["sign"] == "(") != (match["end"] == ")"):
        return None
    digits = match["digits"]
    if not _SPELLINGS[decimal].fullmatch(digits):
        return None
    whole, separator, fraction = digits.partition("." if decimal == "point" else ",")
    whole = re.sub(r"\D", "", whole)
    sign = "-" if match["sign"] == "-" or match["sign2"] or match["end"] else ""
    if separator or match["power"] or match["unit"] == "%":
        number = float(f"{sign}{whole or 0}.{fraction}{match['power'] or ''}")
        return number / 100 if match["unit"] == "%" else number
    return int(sign + whole) if len(whole) <= 19 else None
