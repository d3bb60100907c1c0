"""Event time, as producers and spreadsheets spell it, in epoch milliseconds."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import chain, repeat
from operator import attrgetter, contains, sub
from typing import Any, Literal

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from lkplo_stream.events import is_date

DateOrder = Literal["dmy", "mdy"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(?:\d{4}|\d{2})(?!\d)")
_DATE_AND_CLOCK = re.compile(
    r"(\d{1,4}[./-]\d{1,2}[./-]\d{1,4})[ T]([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)"
    r"(?::([0-5]\d)(?:[.,](\d+))?)?",
    re.ASCII,
)
_MAX_LENGTH = 64  # characters
_EARLIEST = 1e11  # epoch milliseconds, in 1973; a date with no year is read as one in 1970
_PER_SECOND = (1, 1e3, 1e6, 1e9)
_MAX_EPOCH_SECONDS = 1e11  # the year 5138; a larger number is in a finer unit


def milliseconds(value: object, order: DateOrder | None = None) -> float:
    """Parse a time as epoch milliseconds. A time with no zone is UTC.

    NaN if it is no time, or is a date such as 01/02/2026 and no `order` is given.
    """
    if isinstance(value, bool):
        return math.nan
    if isinstance(value, int | float):
        return _from_epoch(value)
    if not isinstance(value, str) or len(value) > _MAX_LENGTH:
        return math.nan
    text = value.strip()
    if parts := _DATE_AND_CLOCK.fullmatch(text):  # a day has many rows, and is slow to parse
        hours, minutes, seconds = int(parts[2]), int(parts[3]), int(parts[4] or 0)
        fraction = int((parts[5] or "")[:3].ljust(3, "0"))
        return (
            _midnight(parts[1], order) + 1000 * (3600 * hours + 60 * minutes + seconds) + fraction
        )
    try:
        return _from_epoch(float(text))
    except ValueError:
        moment = _from_text(text, order)
    if moment is None:
        return math.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MILLISECOND


@lru_cache(maxsize=4_096)
def _midnight(date: str, order: DateOrder | None) -> float:
    return milliseconds(date, order)


def all_milliseconds(values: list[Any]) -> NDArray[np.float64] | None:
    """`milliseconds` of each at once; None unless all are epochs, or all ISO dates with an hour."""
    kinds = set(map(type, values))
    try:
        if kinds <= {int, float}:
            return _from_epochs(np.array(values, dtype=float))
        is_short_text = kinds == {str} and max(map(len, values)) <= _MAX_LENGTH
        if is_short_text and all(map(contains, values, repeat(":"))):
            moments = list(map(datetime.fromisoformat, values))
            epoch = _EPOCH if moments[0].tzinfo else _EPOCH.replace(tzinfo=None)
            spans = map(sub, moments, repeat(epoch))
            parts = chain.from_iterable(map(attrgetter("days", "seconds", "microseconds"), spans))
            days, seconds, micros = np.fromiter(parts, np.int64).reshape(-1, 3).T
            return np.asarray(1000 * (86_400 * days + seconds) + micros // 1000, float)
    except (ValueError, TypeError, OverflowError):
        pass
    return None


def is_readable(value: object) -> bool:
    """Whether a value parses as a time, if need be with `--date-order`. A date needs its year."""
    return is_ambiguous(value) or milliseconds(value) >= _EARLIEST


def has_day_and_month(value: object) -> bool:
    """Whether a value is a date that begins with its day and month, in either order."""
    return isinstance(value, str) and bool(_DAY_AND_MONTH.match(value.strip()))


def is_ambiguous(value: object) -> bool:
    """Whether it is a date such as 01/02/2026. With dots, the day comes first everywhere."""
    match = _DAY_AND_MONTH.match(value.strip()) if isinstance(value, str) else None
    if match is None or match[2] == ".":
        return False
    first, second = int(match[1]), int(match[3])
    return first != second and max(first, second) <= 12


def date_order(values: Iterable[object]) -> DateOrder | None:
    """The order shown by the first date that has a day above 12."""
    for value in values:
        if isinstance(value, str) and (match := _DAY_AND_MONTH.match(value.strip())):
            if int(match[1]) > 12 or match[2] == ".":
                return "dmy"
            if int(match[3]) > 12:
                return "mdy"
    return None


def _from_epoch(value: float) -> float:
    """Convert an epoch to milliseconds, from the coarsest unit, s to ns, that fits its size."""
    for per_second in _PER_SECOND:
        if abs(value) < _MAX_EPOCH_SECONDS * per_second:
            return round(value * 1e3 / per_second)
    return math.nan


def _from_epochs(values: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """`_from_epoch` of each value; None unless they are all in one unit."""
    sizes = np.abs(values)
    for per_second in _PER_SECOND:
        if sizes.min() < _MAX_EPOCH_SECONDS * per_second:
            fits = sizes.max() < _MAX_EPOCH_SECONDS * per_second
            return np.round(values * 1e3 / per_second) if fits else None
    return None


def _from_text(text: str, order: DateOrder | None) -> datetime | None:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not is_date(text) or (order is None and is_ambiguous(text)):
            return None
    day_first = has_day_and_month(text) and (order or date_order([text])) == "dmy"
    try:
        # Both defaults are fixed, so that neither today's date nor this machine's zone leaks in.
        moment = parser.parse(text, default=_EPOCH, dayfirst=day_first, tzinfos=_zone)
        moment.utcoffset()  # raises if the offset is a day or more
    except (ValueError, ArithmeticError):
        return None
    return moment


def _zone(name: str | None, offset: int | None) -> int:
    return offset or 0
