import pickle
import subprocess
import sys
from collections import OrderedDict
from unittest.mock import patch

import numpy as np
import pytest
from river import anomaly, checks, compose, datasets
from scipy.signal import lfilter

from lkplo_stream import Detector, DetectorConfig, RiverDetector
from tests.support import ROOT, as_events, blobs, detect


def test_in_a_pipeline_it_gives_the_detectors_scores(rng):
    events = as_events(blobs(rng, 700))
    pipeline = compose.Discard("noise") | RiverDetector()
    scores = []
    for event in events:
        scores.append(pipeline.score_one({**event, "noise": rng.normal()}))
        pipeline.learn_one({**event, "noise": rng.normal()})
    np.testing.assert_array_equal(scores, np.nan_to_num(detect(events).scores))


def eventful(rng, kind):
    """With bursts, a lasting shift, and fields that come, go and hold nonsense."""
    rows = rng.normal(size=(3_000, 3))
    if kind != "independent":
        rows = lfilter([1], [1, -0.9], rows, axis=0) + 9 * np.sin(np.arange(3_000) / 5)[:, None]
    rows[rng.integers(3_000, size=12)] += 25
    rows[1_000:1_030, 1] += 30
    rows[2_400:] += 40
    events = as_events(rows)
    if kind == "nested":
        events = [
            {"shop": {"kind": "ab"[one["x0"] > 0], "x": one.pop("x2")}} | one for one in events
        ]
    for index in rng.integers(3_000, size=30):
        events[index]["x0"] = [None, "7.5", "n/a", np.nan, np.inf, 10**400, True][index % 7]
    for one in events[1_300:1_500]:
        del one["x1"]
    events[1_700:1_720] = [{}, {"x1": 1.0}] * 10
    return events[:1_900] + [one | {"new": rng.normal()} for one in events[1_900:]]


@pytest.mark.parametrize(
    ("kind", "adapt"),
    [("independent", "auto"), ("series", "auto"), ("nested", "manual"), ("series", "off")],
)
def test_scoring_ahead_of_the_detector_changes_no_score(kind, adapt, rng):
    events, config = eventful(rng, kind), DetectorConfig(adapt=adapt, reservoir=256)
    wanted = np.nan_to_num(Detector(config).process(events).scores)
    river, reused, ahead = RiverDetector(config), {}, 0
    for index, event in enumerate(events):
        reused.clear()
        reused |= event
        if index % 5:  # the others are learned unscored
            assert river.score_one(reused) == wanted[index], index
        if index % 7 == 0:
            river.score_one({"x0": 99.0, "x1": -99.0, "x2": 0.0})
        river.learn_one(reused)
        ahead += bool(river._ahead)
        river = pickle.loads(pickle.dumps(river)) if index % 900 == 0 else river
    assert ahead > 2_000


def one_by_one(river, events):
    return [(river.score_one(event), river.learn_one(event))[0] for event in events]


@pytest.mark.parametrize(("warmup", "lacking"), [(2_000, {"x0": 0.5}), (256, {})])
def test_fields_that_are_missing_right_after_the_warm_up(warmup, lacking, rng):
    events = as_events(lfilter([1], [1, -0.9], rng.normal(size=(warmup + 400, 2)), axis=0))
    events[warmup : warmup + 100] = [lacking] * 100
    config = DetectorConfig(adapt="manual", warmup=warmup)
    wanted = np.nan_to_num(Detector(config).process(events).scores)
    assert one_by_one(RiverDetector(config), events) == wanted.tolist()


def test_an_event_that_is_changed_in_place_and_cannot_be_deeply_copied(rng):
    rows, event = rng.normal(size=(700, 2)).tolist(), {"m": OrderedDict(), "raw": memoryview(b"")}

    def stream():
        for event["a"], event["m"]["b"] in rows:
            yield event

    wanted = Detector().process([one | {"m": dict(one["m"])} for one in stream()]).scores
    assert one_by_one(RiverDetector(), stream()) == np.nan_to_num(wanted).tolist()


def test_it_goes_on_learning_after_an_interruption(rng):
    river, events = RiverDetector(), as_events(blobs(rng, 900))
    one_by_one(river, events[:300])
    with (
        patch.object(Detector, "process", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        one_by_one(river, events[300:])
    one_by_one(river, events[400:])
    assert river._detector.status.position > 600


def test_behind_a_threshold_filter(rng):
    guard = anomaly.ThresholdFilter(RiverDetector(), threshold=3)
    for event in as_events(blobs(rng, 400)):
        guard.learn_one(event)
    assert guard.classify(guard.score_one({"x0": 500}))
    assert not guard.classify(guard.score_one({"x0": 0}))


def test_rivers_own_checks(monkeypatch):
    monkeypatch.setattr(datasets, "CreditCard", datasets.Shuttle)  # which needs no download
    checks.check_estimator(RiverDetector())


def test_the_example_runs():
    script = ROOT / "examples" / "watch_a_pump.py"
    lines = subprocess.check_output([sys.executable, script], text=True).splitlines()
    opened = [line.partition(" opened")[0] for line in lines if "opened" in line]
    assert opened == ["incident 4000", "incident 6000"]
    assert "incident 6000 resolved: adopted" in lines
