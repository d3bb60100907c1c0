"""Open incidents and silences, to their stored types and back."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from lkplo_stream.config import DetectorConfig
from lkplo_stream.incidents.incident import Contribution, Incident, Peak
from lkplo_stream.incidents.mutes import Mutes
from lkplo_stream.incidents.open_incident import OpenIncident
from lkplo_stream.incidents.silences import Outage, Silences
from lkplo_stream.incidents.storm import KeyCounter, Storm, TokenBucket
from lkplo_stream.incidents.tracker import MAX_OPEN, IncidentTracker
from lkplo_stream.keys.overdue import PARTITION, SILENT
from lkplo_stream.snapshot import pages, stored
from lkplo_stream.snapshot.copying import copy_as
from lkplo_stream.snapshot.records import fill, load_all, store_all


def store_tracker(tracker: IncidentTracker) -> stored.IncidentTracker:
    storm = tracker.storm and copy_as(
        stored.Storm,
        tracker.storm,
        open=_store_open(tracker.storm.open),
        keys=copy_as(stored.KeyCounter, tracker.storm.keys),
    )
    return copy_as(
        stored.IncidentTracker,
        tracker,
        without="threshold grouped",
        open={key: _store_open(one) for key, one in tracker.open.items()},
        rate_limit=copy_as(stored.TokenBucket, tracker.rate_limit),
        storm=storm,
        mutes=list(tracker.mutes.until.items()),
    )


def load_tracker(tracker: stored.IncidentTracker, config: DetectorConfig) -> IncidentTracker:
    mutes: dict[Any, float] = dict(tracker.mutes)
    storm = tracker.storm and copy_as(
        Storm,
        tracker.storm,
        open=_load_open(tracker.storm.open),
        keys=copy_as(KeyCounter, tracker.storm.keys),
    )
    return copy_as(
        IncidentTracker,
        tracker,
        threshold=config.threshold,
        grouped=config.group_alerts,
        open={key: _load_open(one) for key, one in tracker.open.items()},
        rate_limit=copy_as(TokenBucket, tracker.rate_limit),
        storm=storm,
        mutes=Mutes(mutes),
    )


def beat_arrays(silences: Silences) -> pages.KeyedArrays:
    silences.make_room()
    return {"beats": silences.memory.beats, "ids": silences.ids, "tags": silences.tags}


def store_silences(silences: Silences) -> stored.Silences:
    memory, incidents = silences.memory, dict(silences.open)
    quiet = incidents.pop(PARTITION, None)
    return stored.Silences(
        slots=pages.store_slots(silences.slots),
        records=store_all({"now": memory.now, "beats": memory.beats[:1]}),
        last_id=str(silences.ids[PARTITION]),
        model=silences.model,
        open=list(map(_store_incident, incidents.values())),
        quiet=_store_incident(quiet) if quiet else None,
        storms=[(_store_incident(one.incident), _bits(one.slots)) for one in silences.storms],
    )


def load_silences(saved: stored.Silences, silences: Silences, read: pages.Read) -> None:
    """Into new ones. The incidents are exact, though the keys' beats may lag."""
    if saved.records is not None:
        targets = {"now": silences.memory.now, "beats": silences.memory.beats[:1]}
        fill(targets, load_all(saved.records, set(targets), targets))
    if pages.load(saved.slots, silences.slots, lambda: beat_arrays(silences), read):
        silences.lose_track()
    for incident in map(_load_incident, saved.open):
        if not (slot := int(silences.slots.find([incident.key])[0])):
            slot = int(silences.slots.assign([incident.key])[0][0])
            beat_arrays(silences)["beats"]["heard"][slot] = incident.first_time
        silences.open[slot] = incident
    if saved.quiet:
        silences.open[PARTITION] = _load_incident(saved.quiet)
    silences.make_room()
    silences.memory.states[list(silences.open)] = SILENT
    for storm, bits in saved.storms:
        slots = np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))
        slots = np.intersect1d(slots, np.flatnonzero(silences.slots.stamps > 0))
        silences.memory.states[slots] = SILENT
        silences.storms.append(Outage(_load_incident(storm), set(slots.tolist())))
    silences.ids[PARTITION], silences.model = saved.last_id, saved.model


def _bits(slots: set[int]) -> bytes:
    return np.packbits(np.bincount(np.fromiter(slots, np.intp)) > 0).tobytes()


def _store_open(one: OpenIncident) -> stored.OpenIncident:
    peak = copy_as(stored.Peak, one.peak)
    return copy_as(stored.OpenIncident, one, incident=_store_incident(one.incident), peak=peak)


def _load_open(one: stored.OpenIncident) -> OpenIncident:
    peak = copy_as(Peak, one.peak)
    return copy_as(OpenIncident, one, incident=_load_incident(one.incident), peak=peak)


@lru_cache(8 * MAX_OPEN)  # among many keys, most are the same at each checkpoint
def _store_incident(one: Incident) -> stored.Incident:
    explanation = tuple(copy_as(stored.Contribution, part) for part in one.explanation)
    return copy_as(stored.Incident, one, without="context pattern", explanation=explanation)


def _load_incident(one: stored.Incident) -> Incident:
    explanation = tuple(copy_as(Contribution, part) for part in one.explanation)
    return copy_as(Incident, one, explanation=explanation, context=(), pattern=None)
