"""Format 1 arrives whole: through the migrations, the working classes, and out as format 3."""

from base64 import b64decode
from collections import Counter
from functools import partial

import msgspec
import numpy as np
import pytest

from lkplo_stream import Damaged, Detector, DetectorConfig, Document, ModelConfig
from tests.released.fixtures import load, recovered, values_in
from tests.released.streams import shop
from tests.released.write_fixtures import MODELS
from tests.snapshot.stories import save
from tests.support import framed
from worker.kafka.state.layout import OffsetMetadata, StateKeys
from worker.kafka.state.recovery import compact, recover

GROUP = load("group")


@pytest.mark.parametrize("name", MODELS)
def test_no_value_of_a_model_file_is_lost(name):
    old = b64decode(load(f"model-{name}")["file"])
    new = Detector.from_bytes(old).to_bytes()
    assert [Document.from_bytes(one).format for one in (old, new)] == [1, 3]
    assert values_in(old).total() > 200
    assert values_in(old) - values_in(new) == Counter()


@pytest.mark.parametrize("partition", range(3))
def test_no_value_of_a_partitions_state_is_lost(partition):
    found, old = recovered(GROUP, partition)
    assert (found.report.damage, found.report.changed, found.report.afresh) == ([], [], None)
    found.checkpoint.head, parts = save(found.detector)
    assert values_in(old) - values_in([found.checkpoint.to_bytes(), parts]) == Counter()


def test_the_held_change_the_warm_up_and_the_frozen_storm():
    held, warming, frozen = (recovered(GROUP, partition)[0].detector for partition in range(3))
    assert (held.status.held_changes, held.status.open_incidents) == (1, 3)
    assert (warming.status.model, warming.status.position) == (None, 40)
    assert (frozen.status.frozen, frozen.status.open_incidents > 100) == (True, True)
    assert held.control("rollback").notices[0].details["applied"]


@pytest.mark.parametrize("change", [{"evicted": None}, {"unheard_of": 1}])
def test_a_missing_or_unknown_field_is_damage_there_too(change):
    content = msgspec.msgpack.decode(b64decode(load("model-plain")["file"])[8:-4])
    watched = content["head"]["watched"] | change
    content["head"]["watched"] = {
        name: value for name, value in watched.items() if value is not None
    }
    with pytest.raises(Damaged, match=next(iter(change))):
        Detector.from_bytes(framed(msgspec.msgpack.encode(content), version=1))


def test_documents_without_the_fields_that_format_1_made_optional():
    saved, model = load("early"), ModelConfig(n_landmarks=8, n_clusters=2)
    config = DetectorConfig(warmup=300, reservoir=300, model_per="key", model=model)
    records = [(key.encode(), value and b64decode(value)) for key, value in saved["records"]]
    chunks, metadata = (
        compact(records, StateKeys(b"lkplo/events:0/")),
        OffsetMetadata.parse(saved["mark"]),
    )
    found = recover(chunks, metadata, partial(Detector.restore, config=config), {})
    assert (found.report.damage, found.report.changed, found.report.afresh) == ([], [], None)
    from_file = Detector.from_bytes(b64decode(saved["model_file"]), config)
    for detector, name in ((found.detector, "state_scores"), (from_file, "model_file_scores")):
        np.testing.assert_allclose(detector.score(**shop(220, 1_060)), saved[name], 1e-3, 2e-3)
    result = found.detector.process(**shop(1_000, 1_060))
    assert result.models[:2] == saved["models"]
    assert saved["open_incident"] in {one.id for one in result.incidents if one.state == "resolved"}
