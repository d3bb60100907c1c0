"""The migration from format 2 to format 3.

Format 2 stored an array of records as a row of floats for each record, without the columns' names.
This step adds the names. To change the columns themselves, take the named array apart with
`packing.unpack_columns`, and put the new one together with `packing.pack_columns`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from lkplo_stream.snapshot.packing import pack_array

Map = dict[str, Any]

_LAYOUTS = {
    "partition": "events in_step is_series wild known_keys restarts",
    "pace": "position count log_gaps*2 bursts*16",
    "keys": "events profile missed",
    "key_paces": "position gaps offsets*2 evidence length step",
    "clocks": "events time gap long_gap strays",
    "key_readings": "has_total total total_time gap",
    "levels": (
        "last*2 fast trend medium slow slowest activity usual_activity spread mean count rhythms "
        "outliers repeats"
    ),
    "field_readings": (
        "steps rises falls timed_steps fillers filler resolution changes repeat_share "
        "longest_repeat idle_value"
    ),
    "envelopes": (
        "count mean variance edge*2 peaks*2*4 excursions*2 outside_for*2 last_outside*2 "
        "recent_edge*2 renewed_count renewed_time trial trial_edge*2"
    ),
    "scales": "count squares*6*2",
    "populations": (
        "count spread ratio misfits*2 scatter chance level overall quantiles*2 keys_differ"
    ),
    "profile_clocks": "events time gap long_gap strays",
    "cycles": (
        "profile*336 variance*336 slot_visits*336 slot sums*6 visits level flat covered error "
        "rival_error log_variance off_for misses*3 active"
    ),
    "periods": "past*2048 count length mean tried error rival_error active",
    "runs": "length outliers peaks*2 calm began",
    "beats": (
        "reports first heard gap regularity longest last_silence rested_until has_nights rests*4"
    ),
    "now": (
        "events time step leap*3 slot is_behind behind regular last_slot sweep_time "
        "sweep_events excused_until missed_until"
    ),
}
"""The columns of each array's records, in order. `peaks*2*4` is a column of the shape (2, 4)."""


def _head(old: Map) -> Map:
    incidents, silences = old["incidents"], old["silences"]
    if silences["records"] is not None:
        silences = _with_named_columns(silences)
    return old | {
        "incidents": incidents | {"mutes": {"until": incidents["mutes"]}},
        "silences": silences,
        "feedback": {"false_alarms": [(one["incident"], one) for one in old["feedback"]]},
    }


def _page_part(old: Map) -> Map:
    """A page holds either the keys' baselines or their beats. Its arrays' names tell which."""
    new = _with_named_columns(old)
    new["numbers"] = new.pop("floats")
    return new


def _review_part(old: Map) -> Map:
    latecomers = old["latecomers"]
    groups = [((field, code), group) for field, code, group in latecomers["groups"]]
    return old | {"latecomers": latecomers | {"groups": groups}}


def _with_named_columns(old: Map) -> Map:
    """The same map, with each array under `records` in the form that format 3 stores."""
    return old | {"records": {name: _named(name, one) for name, one in old["records"].items()}}


def _named(name: str, old: list[Any]) -> list[Any]:
    shape, nonzero, values = old
    columns = [one.split("*") for one in _LAYOUTS[name].split()]
    layout = [(column, list(map(int, sizes))) for column, *sizes in columns]
    no_integers = [[], b"", pack_array(np.zeros(0, np.int64))]
    return [shape, [layout, nonzero, values], no_integers]


MIGRATIONS: dict[str, Callable[[Map], Map]] = {
    "File": dict,  # its head and parts are documents of their own
    "Head": _head,
    "ContextsPart": dict,
    "ReadingsPart": dict,
    "WarmupPart": dict,
    "LearnerPart": dict,
    "PagePart": _page_part,
    "HistoryPart": dict,
    "FieldsPart": _with_named_columns,
    "ProfilePart": _with_named_columns,
    "ReviewPart": _review_part,
}
"""The function for each stored type of document. Where it is `dict`, nothing changes."""
