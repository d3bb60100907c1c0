"""The migration from format 1 to format 2.

Format 1 allowed some fields to be absent. The values that they then had are written out here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from lkplo_stream.snapshot.document import Document

Map = dict[str, Any]


def part_name(name: str) -> str:
    start, _, rest = name.partition("/")
    return f"{start}/review" if rest == "lookout" else name


def _file(old: Map) -> Map:
    """The head was inline. It and the parts stay in format 1, and migrate as they are opened."""
    return old | {"head": Document(msgspec.msgpack.encode(old["head"]), format=1).to_bytes()}


def _head(old: Map) -> Map:
    ledger = _renamed(
        {"frozen": False, "switches": 0} | old.pop("ledger"),
        watched_from="warmed_up_at",
        strangers="unusable_streak",
        evictions_told="evictions_reported",
        switches="freeze_version",
    )
    if learned := old.pop("watched"):
        learned |= {"counters": [], "passed_over": [], "missing": None, "rhythms_reported": []}
        learned["retired"] = []
        learned |= {"kind_field": None, "series_fields": [], "slots": _slots(learned.pop("events"))}
        learned["fields"] = _fields(learned["fields"])
    new = old | ledger
    own = (
        "warmup",
        "warmed_up_at",
        "unusable_streak",
        "evictions_reported",
        "frozen",
        "freeze_version",
    )
    main = {name: new.pop(name) for name in own} | {"marker": None, "learned": learned}
    silences: Map = {"slots": _slots(0), "records": None, "last_id": "", "model": "", "open": []}
    return new | {
        "config": {"group_alerts": True} | old["config"],
        "incidents": _incidents(ledger["incidents"]),
        "silences": silences | {"quiet": None, "storms": []},
        "main": main,
        "kinds": [],
        "named_by": None,
        "feedback": [],
        "event_form": "dicts",  # only the command wrote format 1
    }


def _slots(events: int) -> Map:
    return {"events": events, "evicted": 0, "all_changed": 0, "page_size": 512, "page_stamps": []}


def _incidents(old: Map) -> Map:
    absent = {"grouped": True, "allowance": {"tokens": 100, "at": 0}, "storm": None}
    new: Map = _renamed(absent | old, allowance="rate_limit") | {"mutes": []}
    del new["threshold"], new["grouped"]  # copies of the head's settings
    new["open"] = {key: _open_incident(one) for key, one in new["open"].items()}
    if storm := new["storm"]:
        storm["open"] = _open_incident(storm.pop("episode"))
    return new


def _open_incident(old: Map) -> Map:
    old["incident"] = {"kind": "key", "key_count": 1, "keys": []} | old["incident"]
    old["incident"] |= {"cause": "anomaly", "event_kind": None, "muted": False}
    key, time = old["incident"]["key"], old["incident"]["last_time"]
    peak = {"position": -1, "time": math.nan if time is None else time, "series": key, "marks": {}}
    old |= {"peak": peak, "first": -1, "last": -1}  # before any reading that is still to come
    return _renamed(
        {"heard": math.nan, "lull": 0, "spacing": 0, "pause": 0.0, "told": 1} | old,
        calm="normal_streak",
        heard="seen_time",
        lull="longest_lull",
        spacing="longest_gap_events",
        pause="longest_gap_ms",
        told="announced_count",
    )


def _learner_part(old: Map) -> Map:
    learner = old["learner"] and _learner(old["learner"])
    return old | {"learner": learner, "rows": [_rows(row) for row in old["rows"]]}


def _learner(old: Map) -> Map:
    new = _renamed(
        {"formers": [], "frozen": False, "switches": 0} | old,
        decisions="revision",
        formers="retired",
        switches="freeze_version",
    )
    del new["config"]  # a copy of the head's
    new["regime"] = new["regime"] and _model(new["regime"])
    new["earlier"] = [_model(one) for one in new["earlier"]]
    new["retired"] = [_model(one) for one in new["retired"]]
    new["schedule"] = _renamed({"requested": False} | new["schedule"], adrift="drifting")
    if change := new["change"]:
        new["change"] = _renamed({"verdict": None} | change, wait="events_to_adopt")
    new["fields"] = _fields(new["fields"])
    new["block"] = [(_rows(rows), raw) for rows, raw in new["block"]]
    holders = filter(None, (new["regime"], new["change"], *new["earlier"]))
    for reservoir in filter(None, (new["warmup"], *(one["reservoir"] for one in holders))):
        for buffer in (reservoir["inliers"], reservoir["held_out"]):
            buffer[0] = _rows(buffer[0])
    return new


def _model(old: Map) -> Map:
    """A regime, or a retired model."""
    return _renamed({"era": 0} | old, ranker="pipeline", natural="connected_up_to", era="lineage")


def _fields(old: list[Map]) -> list[Map]:
    return [one | {"form": "level", "folds": False} for one in old]


def _rows(old: list[Any]) -> list[Any]:
    """A time and three columns a field. The time gains one more and each field two, all unknown."""
    dtype, shape, data = old
    rows = np.frombuffer(data, dtype).reshape(shape)
    wider = np.insert(rows, np.r_[1, np.arange(4, shape[-1] + 1, 3).repeat(2)], np.nan, axis=-1)
    return [dtype, wider.shape, wider.tobytes()]


def _review_part(old: Map) -> Map:
    latecomers = {"strays": [], "ends_in_stray": False, "rests": False, "groups": []}
    return {"sample": {"familiar": 0} | old, "counters": {}, "latecomers": latecomers}


def _renamed(old: Map, **new_names: str) -> Map:
    return {new_names.get(name, name): value for name, value in old.items()}


MIGRATIONS: dict[str, Callable[[Map], Map]] = {
    "File": _file,
    "Head": _head,
    "LearnerPart": _learner_part,
    "HistoryPart": dict,
    "ReviewPart": _review_part,
}
"""The function for each stored type of document. Where it is `dict`, nothing changes."""
