"""Quantities written as text, such as `60.12 °C` or `1.2 kB`, and how their units convert."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """One meaning of a unit's symbol: `scale` times a value, plus `offset`, is in its base unit."""

    base: str
    scale: float = 1.0
    offset: float = 0.0


class Quantity(NamedTuple):
    digits: str  # as they were written
    symbol: str
    is_spaced: bool


_NUMBER = r"[-+\u2212]?(?:\d[\d.,']*(?: \d{3}(?!\d)[\d.,]*)*|[.,]\d+)(?:[eE][-+]?\d{1,2})?"
_SYMBOL = r"(?:[^\W\d_]|[°‰%/])(?:[^\W\d_]|[°/·*%^().]){0,11}(?:[23]|-1)?(?:/[^\W\d_]{1,4}[23]?)?"
_QUANTITY = re.compile(rf"({_NUMBER})( ?)({_SYMBOL}|° [CF]|deg [CF])")
_CURRENCIES = r"USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|INR|CNY|R\$|₹"
_CURRENCY_FIRST = re.compile(rf"({_CURRENCIES}) ?({_NUMBER})")
_DURATION_PART = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?(ms|min|[dhms]) ?", re.ASCII)
_LONGEST = 48  # characters
_PREFIXES = {
    **{"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2},
    **{"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15},
    **{f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)},
}
_OTHERS = {
    **dict.fromkeys(["°C", "C", "degC", "oC"], Unit("°C")),
    **dict.fromkeys(["°F", "F", "degF", "oF"], Unit("°C", 5 / 9, -160 / 9)),
    "K": Unit("°C", 1, -273.15),
    **dict.fromkeys(["sec", "second"], Unit("s")),
    **dict.fromkeys(["m", "min", "minute"], Unit("s", 60)),
    **dict.fromkeys(["h", "hr", "hour"], Unit("s", 3_600)),
    **dict.fromkeys(["d", "day"], Unit("s", 86_400)),
    "week": Unit("s", 604_800),
    **{"bar": Unit("Pa", 1e5), "mbar": Unit("Pa", 100), "psi": Unit("Pa", 6_894.757)},
    **{"lb": Unit("g", 453.59237), "t": Unit("g", 1e6), "byte": Unit("B")},
    **{"Mil": Unit("", 1e6), "Bil": Unit("", 1e9), "Tri": Unit("", 1e12)},
}
_BASES = re.compile(
    r"[°%‰smglLABJNVWΩ]|°C|o|deg|Pa|Hz|Wh|Ah|VA|var|Nm|[Oo]hm|bit|bps|dB[mA]?|rpm|pp[mb]|lx|lux|"
    rf"mph|ft|mi|gal|m[23]|{_CURRENCIES}|.+/.+"
)


def is_unit(symbol: str) -> bool:
    """Whether it is a common unit. Any other word may be one too, or a part of a code."""
    return any(map(_BASES.fullmatch, meanings(symbol)))


def quantity(text: str) -> Quantity | None:
    if len(text) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", text).strip().removeprefix("'")  # as before -5 °C in CSV
    if found := _QUANTITY.fullmatch(text):
        return Quantity(found[1], found[3].replace(" ", ""), bool(found[2]))
    if found := _CURRENCY_FIRST.fullmatch(text):
        return Quantity(found[2], found[1], True)
    if text and not _DURATION_PART.sub("", text):  # as in 1h 30m
        parts = _DURATION_PART.findall(text)
        seconds = sum(float(count) * meanings(symbol)["s"].scale for count, symbol in parts)
        return Quantity(f"{round(1000 * seconds)}", "ms", True)
    return None


@lru_cache(maxsize=1_024)
def meanings(symbol: str) -> dict[str, Unit]:
    """By base unit. Its neighbours in a column tell whether `m` is metres, minutes or milli."""
    singular = symbol.removesuffix("s") if len(symbol) > 2 else symbol
    units = [Unit(symbol), Unit(singular), *filter(None, [_OTHERS.get(singular)])]
    if not re.match(r"[^/]*[23]", symbol):  # a prefix would be raised to that power too
        units += [
            Unit(symbol.removeprefix(prefix), scale)
            for prefix, scale in _PREFIXES.items()
            if symbol.startswith(prefix)
        ]
    return {one.base: one for one in units}
