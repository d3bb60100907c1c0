"""Checkpoints in a list that stands for the state topic."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lkplo_stream import Detector, DetectorConfig, TooNew
from tests.support import blobs, framed
from worker.kafka.state.checkpoint import Progress
from worker.kafka.state.layout import OffsetMetadata, StateKeys
from worker.kafka.state.recovery import compact, recover
from worker.kafka.state.writer import CheckpointWriter

CONFIG = DetectorConfig(warmup=64, reservoir=64)
KEYS = StateKeys(b"group/events:0/")


class Owner:
    def __init__(self, topic, metadata=None, config=CONFIG, **options):
        self.topic, self.offset, self.now = topic, 0, 0.0
        found = recovered(topic, metadata, config, **options)
        self.detector, self.writer = found.detector, CheckpointWriter(found, KEYS, 0, 5_000, 30)
        self.rng = np.random.default_rng(len(topic))

    def step(self, events, seconds=1, commit=True, flush=False):
        self.result = self.detector.process(blobs(self.rng, events))
        self.offset, self.now = self.offset + events, self.now + seconds
        metadata = self.writer.write(self._send, Progress(offset=self.offset), self.now, flush)
        if commit:
            self.writer.committed()
        return OffsetMetadata.parse(str(metadata))

    def _send(self, partition, key, value, offset):
        self.topic.append((key, value))


def recovered(topic, metadata, config=CONFIG, **options):
    return recover(
        compact(topic, KEYS), metadata, partial(Detector.restore, config=config, **options), {}
    )


def fleet_of(holder):
    return holder.detector._state.main.learned.fleet


def learner_in(found):
    return fleet_of(found).shared


@pytest.fixture
def owner():
    owner = Owner([])
    owner.step(1_000, flush=True)
    return owner


def test_learning_lags_by_the_interval_and_no_more(owner):
    assert learner_in(recovered(owner.topic, owner.step(10))).position == 1_000
    assert learner_in(recovered(owner.topic, owner.step(10, seconds=29))).position == 1_000
    assert learner_in(recovered(owner.topic, owner.step(10, seconds=1))).position == 1_030
    assert learner_in(recovered(owner.topic, owner.step(10, flush=True))).position == 1_040


def test_the_serving_model_never_lags():
    owner, models = Owner([]), set()
    for _ in range(8):
        found = recovered(owner.topic, owner.step(70, seconds=0))
        serving = owner.detector.status.model
        assert (learner_in(found).regime.id, found.checkpoint.progress.offset) == (
            serving,
            owner.offset,
        )
        models.add(serving)
    assert len(models) > 1


def test_what_is_live_stays_bounded(owner):
    for _ in range(30):
        owner.step(40, seconds=20)
    assert len(compact(owner.topic, KEYS)) <= 26  # of more than 90 that were written
    assert max(len(value or b"") for _, value in owner.topic) == 5_000


@settings(max_examples=15)
@given(st.lists(st.booleans(), min_size=1, max_size=6), st.floats(0, 1))
def test_a_write_cut_short_or_a_commit_in_doubt_leaves_every_candidate_whole(commits, share):
    owner = Owner([])
    candidates = [(owner.step(100), 100)]
    for commit in commits:
        metadata = owner.step(10, seconds=40, commit=commit)
        candidates = [*candidates * (not commit), (metadata, owner.offset)]
    before = len(owner.topic)
    owner.step(10, seconds=40, commit=False)
    torn = owner.topic[: before + int(share * (len(owner.topic) - before))]
    for metadata, offset in candidates:
        found = recovered(torn, metadata)
        assert (found.checkpoint.progress.offset, found.report.damage) == (offset, [])


def test_a_deposed_worker_harms_nothing_and_is_cleaned_up_after(owner):
    heir = Owner(owner.topic, owner.step(10))
    heir.offset = 5_000
    metadata = heir.step(10)
    for _ in range(4):
        stray = owner.step(300, seconds=40, commit=False)
    found = recovered(owner.topic, metadata)
    assert (found.checkpoint.progress.offset, found.report.damage) == (5_010, [])

    third = Owner(owner.topic, metadata)
    third.step(1), third.step(1)
    assert stray.checkpoints[0] not in compact(owner.topic, KEYS)


def test_a_damaged_checkpoint_falls_back_on_the_one_before(owner):
    metadata = owner.step(10)
    owner.topic.append((KEYS.key(metadata.checkpoints[0], 0), b"torn"))
    found = recovered(owner.topic, metadata)
    assert found.checkpoint.progress.offset == 1_000
    assert f"{metadata.checkpoints[0]} was passed over" in found.report.notice("x").message
    assert recovered([], metadata).report.afresh == "no whole checkpoint is left"


def test_offsets_reset_by_hand_keep_the_latest_state(owner):
    assert recovered(owner.topic, None).is_new  # it may never have been committed
    owner.step(10)
    assert recovered(owner.topic, None).checkpoint.progress.offset == 1_010


def test_one_document_from_a_newer_version_stops_a_restore(owner):
    metadata = owner.step(10)
    owner.topic.append((KEYS.key("part-99-ab", 0), framed(b"", version=4)))
    with pytest.raises(TooNew):
        recovered(owner.topic, metadata)


def test_each_key_is_saved_by_itself_and_evicted_keys_are_deleted(rng):
    config = replace(CONFIG, model_per="key", max_keys=2)
    owner = Owner([], config=config)
    for key in "aabbcc":
        owner.detector.process(blobs(rng, 100), keys=[key] * 100)
        metadata = owner.step(0)
    fleet = fleet_of(recovered(owner.topic, metadata, config))
    live = fleet_of(owner)
    assert {key: one.regime.id for key, one in fleet.keys.items()} == {
        key: live.keys[key].regime.id for key in "bc"
    }


@given(st.lists(st.tuples(st.none() | st.binary(max_size=9), st.none() | st.binary(max_size=9))))
def test_any_records_under_its_keys(junk):
    records = [(KEYS.key("checkpoint-1-ab", len(key or b"")), value) for key, value in junk]
    assert recovered([*junk, *records], OffsetMetadata(0, ("checkpoint-1-ab",))).report.afresh


@pytest.mark.parametrize("cause", ["settings", "freeze", "file"])
def test_many_keys_are_never_all_written_in_one_checkpoint(rng, cause):
    config = replace(CONFIG, model_per="key")
    owner = Owner([], config=config)
    owner.detector.process(blobs(rng, 600), keys=list("abcdef") * 100)
    metadata = owner.step(0, flush=True)
    heir = Owner(owner.topic, metadata, replace(config, alert_rate=0.01))
    if cause == "freeze":
        heir.detector.control("freeze")
    if cause == "file":
        config = replace(config, window=5)  # which the stored state does not suit
        other = Detector(config)
        other.process(blobs(rng, 600), keys=list("abcdef") * 100)
        heir = Owner(owner.topic, metadata, config, model=other.to_bytes())
    before = compact(owner.topic, KEYS).keys()

    metadata = heir.step(0)

    written = compact(owner.topic, KEYS).keys() - before
    assert len(written) == {"settings": 1, "freeze": 2, "file": 4}[cause]
    twin = Owner(owner.topic, heir.step(0, flush=True), config)
    assert [one.frozen for one in fleet_of(twin).learners()] == [cause == "freeze"] * 7


def test_an_evicted_key_that_is_back_does_not_get_its_old_model(rng):
    config = replace(CONFIG, model_per="key", max_keys=1)
    owner = Owner([], config=config)
    owner.detector.process(blobs(rng, 200), keys=["a"] * 200)
    owner.step(0)
    owner.detector.process(blobs(rng, 2), keys=["b", "a"])
    assert fleet_of(Owner(owner.topic, owner.step(0), config)).learner("a") is None


def test_a_label_that_the_model_uses_means_a_fresh_warm_up(owner):
    metadata = owner.step(0)
    found = recovered(owner.topic, metadata, withheld=["3"])
    assert found.report.afresh.endswith("read differently 3")
