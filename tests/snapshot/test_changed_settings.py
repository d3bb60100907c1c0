from dataclasses import replace

import numpy as np
import pytest

from lkplo_stream import Detector, DetectorConfig, ModelConfig
from tests.snapshot.stories import resume, save
from tests.support import as_events, blobs, kinds

BEFORE = DetectorConfig(ignore=("x4",), reservoir=512)


@pytest.fixture(scope="module")
def saved():
    rows = blobs(np.random.default_rng(1), 2_000)
    rows[-1, 0] = 99  # so that an incident is open
    detector = Detector(BEFORE)
    detector.process(as_events(rows))
    return save(detector)


def go_on(saved, rng, count=600, **changes):
    detector, notice = resume(saved, replace(BEFORE, **changes))
    assert set(notice.details["changed"]) == {"margin" if n == "model" else n for n in changes}
    return notice, detector.process(as_events(blobs(rng, count)))


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"ignore": ("x4", "x1")}, "leave out or read differently x1"),
        ({"features": ("x0", "x1")}, "leave out or read differently x2, x3"),
        ({"categories": ("x3",)}, "leave out or read differently x3"),
        ({"window": 5}, "learned with window auto"),
    ],
)
def test_a_model_that_cannot_serve_gives_way_to_a_warm_up(saved, rng, changes, why):
    notice, result = go_on(saved, rng, **changes)
    assert notice.details["afresh"]
    assert notice.message.endswith(why)
    assert result.models.count(None) == 256
    assert "1999" in [one.id for one in result.incidents if one.state == "resolved"]


def test_a_field_that_is_allowed_now_is_taken_up_with_no_warm_up(saved, rng):
    _, result = go_on(saved, rng, 4_000, ignore=())
    assert None not in result.models
    assert any("takes up x4" in notice.message for notice in result.notices)


def test_other_model_settings_bring_a_refit_while_the_old_model_serves(saved, rng):
    notice, result = go_on(saved, rng, model=ModelConfig(margin=4))
    assert notice.message.endswith("the model serves until a refit")
    assert (result.models[0], kinds(result)) == (notice.model, ["settings"])


def test_but_not_with_adapt_off(saved, rng):
    notice, result = go_on(saved, rng, model=ModelConfig(margin=4), adapt="off")
    assert notice.message.endswith("the model serves on, as adapt is off")
    assert set(result.models) == {notice.model}


def test_the_alert_rate_applies_at_once(saved, rng):
    _, result = go_on(saved, rng, alert_rate=0.2)
    assert 0.1 < result.anomalies.mean() < 0.3


@pytest.mark.parametrize("size", [256, 1_024])
def test_the_reservoir_takes_its_new_size(saved, rng, size):
    detector, _ = resume(saved, replace(BEFORE, reservoir=size, model=ModelConfig(margin=4)))
    swaps = detector.process(as_events(blobs(rng, 1_500))).notices
    assert max(one.details.get("rows", 0) for one in swaps) == size
