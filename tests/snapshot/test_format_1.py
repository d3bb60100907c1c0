"""What was saved in format 1 opens whole, and scores as it did. The fixtures are never remade."""

import gzip
import json
from base64 import b64decode

import numpy as np
import pytest

from lkplo_stream import DetectorConfig, ModelConfig
from lkplo_stream.snapshot.model_file import load_model
from tests.snapshot.stories import shop, started_from
from tests.support import ROOT
from worker.state.layout import Keys, Mark
from worker.state.recovery import gather, recover

FIXTURES = ROOT / "tests" / "fixtures"
CONFIG = DetectorConfig(
    warmup=300, reservoir=300, model_per="key", model=ModelConfig(n_landmarks=8, n_clusters=2)
)
SAVED_AT = 1_060


@pytest.fixture(scope="module")
def saved():
    return json.loads(gzip.decompress((FIXTURES / "format-1.json.gz").read_bytes()))


def test_the_model_file(saved):
    detector, notice = started_from(load_model(b64decode(saved["model_file"]), CONFIG), CONFIG)
    assert notice.details.items() >= {"changed": [], "damaged": 0, "afresh": False}.items()
    scores = detector.score(**shop(220, SAVED_AT))
    np.testing.assert_allclose(scores, saved["model_file_scores"], rtol=1e-3, atol=2e-3)


def test_the_state_topic(saved):
    records = [(key.encode(), value and b64decode(value)) for key, value in saved["records"]]
    found = recover(gather(records, Keys(b"lkplo/events:0/")), Mark.parse(saved["mark"]), CONFIG)
    detector, notice = started_from(found.restored, CONFIG)
    assert notice.details.items() >= {"changed": [], "damaged": 0, "afresh": False}.items()
    assert (found.checkpoint.offset, found.checkpoint.inferred.time_field) == (SAVED_AT, ("at",))
    assert [news.value for news in found.checkpoint.news] == [b"{}"]

    scores = detector.score(**shop(220, SAVED_AT))
    np.testing.assert_allclose(scores, saved["state_scores"], rtol=1e-3, atol=2e-3)
    result = detector.process(**shop(1_000, SAVED_AT))
    assert result.models[:2] == saved["models"]
    resolved = {one.id for one in result.incidents if one.state == "resolved"}
    assert saved["open_incident"] in resolved
