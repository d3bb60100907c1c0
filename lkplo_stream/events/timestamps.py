"""Decides whether a field holds moments in time, which are never scored.

Text shows it by its form. A number does not: 1.7e9 is a date in epoch seconds, and also a slow
response in nanoseconds. So a number's name, its unit, its size and its movement must all agree.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from lkplo_stream.events.paths import Event, Path, dotted, folded, leaves
from lkplo_stream.events.values import category, number
from lkplo_stream.numerics.arrays import Floats

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?"
)
_DATE = re.compile(
    r"\d{1,4}([./-])\d{1,2}\1\d{2}|\d{4}([./-])\d{1,2}\2\d|\d{8}(T\d\d|\D\d\d:\d\d)|\d{4}-?W\d\d"
    rf"|(?=.{{,64}}$)(?=.*\d.*\d\d).*(?<![a-z])({_MONTH})(?![a-z])",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d")

# Names are matched as lower-case words with a space between them, and without a unit at the end.
_EVENT_TIME_NAME = re.compile(
    r"((event|created|occurred|recorded) ?)?(time ?stamp|(date ?)?time|ts|at)"
)
_TIMESTAMP_NAME = re.compile(
    r"(.* )?(\w*time ?stamp|date ?time|ts|at|epoch|date|datum|fecha)|t|zeit"
)
_AMBIGUOUS_NAME = re.compile(r"time|date|epoch|zeit|datum|fecha")  # or a duration: response_time
_PER_SECOND = {
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e3),
    **dict.fromkeys(["us", "usec", "micros", "microseconds"], 1e6),
    **dict.fromkeys(["ns", "nsec", "nanos", "nanoseconds"], 1e9),
}

_ANY_DATE = (1e8, 1e11)  # epoch seconds, 1973 to 5138: a thousandfold, so just one unit fits
_RECENT_DATE = (1e9, 4e9)  # 2001 to 2096, for a name that leaves doubt
_JUMP_SECONDS = 86_400  # more than late events and time zones explain
_MAX_JUMP_SHARE = 0.2  # of a clock's steps, in each direction; a duration jumps in nearly all
_MIN_STEPS = 8  # so that one device with a wrong clock proves nothing


def is_date(text: str) -> bool:
    """Whether the text is written as a date, with or without an hour."""
    return bool(_DATE.match(text))


def is_timestamp(name: str, values: Sequence[object]) -> bool:
    """Whether a field holds moments in time, going by its name and its values in their order."""
    numbers = np.array([number(value) for value in values])
    if 2 * np.count_nonzero(np.isnan(numbers)) < len(values):
        return _is_epoch(name, numbers[np.isfinite(numbers)])
    texts = [text for text in map(category, values) if text]
    return 2 * sum(is_date(text) or bool(_TIME_OF_DAY.match(text)) for text in texts) > len(texts)


def time_fields(event: Event) -> list[Path]:
    """The fields that may hold an event's own time, the likeliest first.

    A usual name comes before a date with an hour. A date with no hour needs a name that says time,
    since it may well be a birthday.
    """
    ranks = {}
    for path, value in leaves(event):
        words, _ = _split_unit(str(path[-1]))
        has_hour = isinstance(value, str) and ":" in value
        is_usual = _EVENT_TIME_NAME.fullmatch(words)
        is_named = is_usual or _TIMESTAMP_NAME.fullmatch(words) or _AMBIGUOUS_NAME.search(words)
        if (has_hour or is_named) and is_timestamp(dotted(path), [value]):
            ranks[path] = (not is_usual, not has_hour, len(path), folded(dotted(path)))
    return sorted(ranks, key=ranks.__getitem__)


def _is_epoch(name: str, numbers: Floats) -> bool:
    """Whether a numeric field holds epoch times, by its name, unit, median and steps."""
    words, unit = _split_unit(name)
    last_part, _ = _split_unit(name.rpartition(".")[2])
    is_sure = any(
        pattern.fullmatch(text)
        for pattern in (_EVENT_TIME_NAME, _TIMESTAMP_NAME)
        for text in (words, last_part)
    )
    if not (len(numbers) and (is_sure or _AMBIGUOUS_NAME.search(words))):
        return False
    level = float(np.quantile(numbers, 0.5, method="lower"))
    earliest, latest = _ANY_DATE if is_sure else _RECENT_DATE
    for per_second in [unit] if unit else sorted(set(_PER_SECOND.values())):
        if earliest <= level / per_second < latest:
            return is_sure or _runs_like_a_clock(numbers / per_second)
    return False


def _runs_like_a_clock(seconds: Floats) -> bool:
    """Whether the values seldom jump by over a day in both directions.

    A clock may run either way, as in a file with the newest row first, but not to and fro.
    """
    steps = np.diff(seconds.clip(0, _ANY_DATE[1]))
    if len(steps) < _MIN_STEPS:
        return True
    return bool(
        min(np.mean(steps > _JUMP_SECONDS), np.mean(steps < -_JUMP_SECONDS)) <= _MAX_JUMP_SHARE
    )


def _split_unit(name: str) -> tuple[str, float | None]:
    """Split a name into words and units a second: `responseTimeNs` -> ("response time", 1e9)."""
    words = re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    unit = _PER_SECOND.get(words[-1]) if words else None
    return " ".join(words[:-1] if unit else words), unit
