"""Takes out of each event what is about it and not in it: its key, time, id and label."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import structlog

from lkplo_stream.arrays import Floats
from lkplo_stream.features.paths import Path, dotted, folded, leaves
from lkplo_stream.features.table import Table, column
from worker import times
from worker.settings import Settings

log = structlog.get_logger()

MAX_TEXT = 1_024
"""Longer keys and ids are cut, so that a score always fits in a Kafka record."""

_TIME_NAME = re.compile(
    r"@?(event|created|occurred|recorded)?[ _-]?(timestamp|(date)?_?time|ts|at)"
)
_TIMELIKE_NAME = re.compile(r"time|date|zeit|datum|fecha|(^|[ _.-])(ts|at)$|^t$|epoch")
_SEARCHED_EVENTS = 64  # for a time field, before giving up


@dataclass(frozen=True)
class Envelopes:
    """One entry for each event; None or NaN where it has none."""

    keys: list[str | None]
    times: Floats
    event_ids: list[str | None]
    labels: list[Any]


@dataclass
class Inferred:
    """What the events have shown of their times. A checkpoint holds it."""

    time_field: Path | None = None
    searched: int = 0  # events, for that field
    date_order: times.DateOrder | None = None


class Opener:
    def __init__(self, settings: Settings, inferred: Inferred | None = None) -> None:
        self._settings = settings
        self._paths: dict[str, Path] = {}
        self.inferred = inferred or Inferred()
        self._warned = False

    def open(self, events: Sequence[dict[str, Any]]) -> Envelopes:
        """Removes those fields from the events, so that the detector never sees them."""
        settings = self._settings
        names = (settings.key_field, settings.id_field, settings.label, settings.time_field)
        taken = {name: self._take(events, name) for name in set(names)}
        keys, event_ids, labels, stamps = (taken[name] for name in names)
        if settings.time_field is None:
            stamps = self._take_inferred_time(events)
        return Envelopes(texts(keys), self._moments(stamps), texts(event_ids), labels)

    @property
    def settled(self) -> bool:
        """It no longer looks for a time field, and so can open a table."""
        found = self.inferred
        has_field = self._settings.time_field or found.time_field
        return bool(has_field) or found.searched >= _SEARCHED_EVENTS

    def decisions(self) -> list[dict[str, str]]:
        """The fields that it takes out, in the form of the detector's own decisions."""
        settings = self._settings
        inferred = dotted(self.inferred.time_field) if self.inferred.time_field else None
        roles = {
            "the key": settings.key_field,
            "the event's id": settings.id_field,
            "the label": settings.label,
            "event time": settings.time_field or inferred,
        }
        return [
            {"field": name, "use": "ignored", "why": why} for why, name in roles.items() if name
        ]

    def _take(self, events: Sequence[dict[str, Any]], name: str | None) -> list[Any]:
        if name is None:
            return [None] * len(events)
        values = pop(events, self._paths.get(name, (name,)))
        for place, value in enumerate(values if None in values else ()):
            if value is None and (path := find(events[place], name)):  # nested, or spelled its way
                self._paths[name] = path
                [values[place]] = pop([events[place]], path)
                if isinstance(events, Table) and len(path) == 1 and path[0] in events.others:
                    events.others[path[0]][place] = None  # that event was a copy
        return values

    def _take_inferred_time(self, events: Sequence[dict[str, Any]]) -> list[Any]:
        before, found = 0, self.inferred
        while not found.time_field and found.searched < _SEARCHED_EVENTS and before < len(events):
            found.searched += 1
            found.time_field = time_field(events[before])
            before += not found.time_field
        if found.time_field is None:
            return [None] * len(events)
        return [None] * before + pop(events[before:] if before else events, found.time_field)

    def _moments(self, stamps: list[Any]) -> Floats:
        if stamps and (moments := times.all_milliseconds(stamps)) is not None:
            return moments
        moments = np.full(len(stamps), np.nan)
        if stamps.count(None) == len(stamps):
            return moments
        given, inferred = self._settings.date_order, self.inferred
        for place, stamp in enumerate(stamps):
            if stamp is not None:
                inferred.date_order = inferred.date_order or times.date_order([stamp])
                moments[place] = times.milliseconds(stamp, given or inferred.date_order)
                if not self._warned and np.isnan(moments[place]):
                    self._warned = True
                    hint = "; set --date-order" if times.is_ambiguous(stamp) else ""
                    log.warning(f"an event's time cannot be read{hint}", value=text(stamp))
        return moments


def find(event: dict[str, Any], name: str) -> Path | None:
    wanted = folded(name)
    return next((path for path, _ in leaves(event) if folded(dotted(path)) == wanted), None)


def time_field(event: dict[str, Any]) -> Path | None:
    """The field most likely to hold event time: by a usual name, else by a date with an hour."""
    ranked = []
    for path, value in leaves(event):
        name = folded(str(path[-1]))
        has_hour = isinstance(value, str) and ":" in value
        usual = bool(_TIME_NAME.fullmatch(name))
        if (usual or has_hour or _TIMELIKE_NAME.search(name)) and times.looks_like_time(value):
            ranked.append((not usual, not has_hour, len(path), folded(dotted(path)), path))
    return min(ranked, key=lambda entry: entry[:-1])[-1] if ranked else None


def pop(events: Sequence[dict[str, Any]], path: Path) -> list[Any]:
    if len(path) == 1 and isinstance(events, Table):
        return events.pop(path[0])
    if len(path) == 1:
        return [event.pop(path[0], None) for event in events]
    values = column(events, path)
    for parent, value in zip(column(events, path[:-1]), values, strict=True):
        if value is not None:
            parent[path[-1]] = None
    return values


def text(value: object) -> str | None:
    """A key or an id as text."""
    if value is None or value == "":
        return None
    if isinstance(value, bytes):
        return value[:MAX_TEXT].decode(errors="backslashreplace")
    return (value if isinstance(value, str) else msgspec.json.encode(value).decode())[:MAX_TEXT]


def texts(values: Sequence[Any]) -> list[str | None]:
    """`text` of each, with no call for each where all are alike."""
    if values.count(None) == len(values):
        return [None] * len(values)
    kinds = set(map(type, values))
    if kinds in ({str}, {bytes}) and all(values) and max(map(len, values)) <= MAX_TEXT:
        with suppress(UnicodeDecodeError):
            return list(map(bytes.decode, values) if kinds == {bytes} else values)
    return list(map(str if kinds == {int} and max(map(abs, values)) < 2**64 else text, values))
