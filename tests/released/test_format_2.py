"""Format 2 opens whole, and goes on as its release did."""

import json
import re
from collections import Counter

import numpy as np
import pytest

from lkplo_stream import Detector, Document
from tests.released.documents import array_of, body_of, columns_of, opened
from tests.released.fixtures import assert_same_scores, load, recovered, values_in
from tests.released.write_fixtures import MODELS
from tests.snapshot.stories import save
from worker.config.settings import Settings
from worker.ingest.decode import InputBatch
from worker.records import encode
from worker.scorer import Scorer

STORIES = {name: load(name, 2) for name in ("group", "fleet")}
DROPPED = {"leap", "slot", "is_behind", "behind"}
"""The working numbers of format 2's clock, whose place the poll has taken."""


def kept_whole(parts):
    """Without the old baselines' parts, which `test_what_arrives.py` checks thing by thing."""
    return [one for name, one in parts.items() if not re.search(r"/(fields$|keys/|profile/)", name)]


def lost_values(head, parts, detector):
    """Those of the old head and parts that it no longer saves, but for the clock's `DROPPED`."""
    old, (new_head, new_parts) = values_in([head, kept_whole(parts)]), save(detector)
    assert old.total() > 50
    clock = columns_of(body_of(head)["silences"], "now")
    dropped = Counter(np.concatenate([clock[name].ravel() for name in DROPPED]).tolist())
    return old - values_in([new_head, kept_whole(new_parts)]) - dropped


def go_on(name, partition):
    saved = STORIES[name]
    found, _ = recovered(saved, partition)
    assert (found.report.damage, found.report.changed, found.report.afresh) == ([], [], None)
    events, progress = [dict(one) for one in saved["next"][partition]], found.checkpoint.progress
    released = [one for one in saved["scores"] if one["id"].split(":")[1] == str(partition)]
    batch = InputBatch(
        events, [one["id"] for one in released], [b"site"] * len(events), np.zeros(len(events))
    )
    scored = Scorer(Settings(key_field="pump"), found.detector, progress.inferred_time).score(batch)
    return [json.loads(encode(one)) for one in scored.scores], released, scored.incidents


@pytest.mark.parametrize("name", MODELS)
def test_no_value_of_a_model_file_is_lost(name):
    detector, head, parts = opened(f"model-{name}", 2)
    assert Document.from_bytes(head).format == 2
    assert lost_values(head, parts, detector) == Counter()


@pytest.mark.parametrize(
    ("name", "partition"), [("fleet", 0), ("group", 0), ("group", 1), ("group", 2)]
)
def test_no_value_of_a_partitions_state_is_lost(name, partition):
    detector, head, parts = opened(name, 2, partition)
    assert lost_values(head, parts, detector) == Counter()
    found, [old, *_] = recovered(STORIES[name], partition)
    assert values_in(old) - values_in(found.checkpoint.to_bytes()) == Counter()


def test_the_partitions_clock_and_every_keys_beat_arrive_column_by_column():
    found, [_, *documents] = recovered(STORIES["fleet"], 0)
    memory, head = found.detector._state.silences.memory, body_of(found.checkpoint.head)
    [page] = (one for one in map(body_of, documents) if "beats" in one.get("records", ()))
    for old, new in [
        (columns_of(head["silences"], "now"), memory.now),
        (columns_of(head["silences"], "beats"), memory.beats[:1]),
        (columns_of(page, "beats"), memory.beats[array_of(page["slots"])]),
    ]:
        for name in old.keys() - DROPPED:
            np.testing.assert_array_equal(new[name], old[name])


@pytest.mark.parametrize("partition", [0, 2])
def test_a_groups_next_scores(partition):
    scores, released, _ = go_on("group", partition)
    assert len(scores) == 100
    assert_same_scores(scores, released)


def test_the_held_change_the_warm_up_and_the_frozen_storm():
    held, warming, frozen = (recovered(STORIES["group"], n)[0].detector for n in range(3))
    assert (held.status.held_changes, held.status.open_incidents) == (1, 3)
    assert (warming.status.model, warming.status.position) == (None, 3)
    assert (frozen.status.frozen, frozen.status.open_incidents > 100) == (True, True)
    assert held.control("rollback").notices[0].details["applied"]


def test_a_state_may_mix_formats():
    """A part is written again only when it changes, so a new head is often beside old parts."""
    found, [_, *documents] = recovered(STORIES["fleet"], 0)
    old = {name: [one] for name, one in zip(found.checkpoint.parts, documents, strict=True)}
    head, new = save(found.detector)
    newer = list(new.items())
    by_sort = ([one for one in newer if sort in one[0]] for sort in ("fields", "keys", "profile"))
    for mixed in (old | dict(some) for some in ([], newer[::2], newer[1::2], *by_sort)):
        twin, report = Detector.restore(head, mixed, None)
        assert (report.damage, report.afresh) == ([], None)
        assert save(twin) == (head, new)


def test_a_fleets_kinds_answers_and_silence():
    status = recovered(STORIES["fleet"], 0)[0].detector.status
    assert (status.kinds, status.silent_keys, len(status.false_alarms)) == (2, 1, 1)
    assert [one["key"] for one in status.mutes] == ["door"]


def test_a_fleets_open_incidents_end_as_they_did():
    saved, alerts = STORIES["fleet"], go_on("fleet", 0)[2]
    earlier = {one["incident"] for one in saved["alerts"]}
    released = {
        (one["incident"], one["cause"], one["reason"])
        for one in saved["next_alerts"]
        if one["incident"] in earlier and one["reason"]
    }
    assert {cause for _, cause, _ in released} == {"anomaly", "silence"}
    assert {
        (one.id, one.cause, one.reason) for one in alerts if one.id in earlier and one.reason
    } == released
