import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import trim_mean

from lkplo_stream import Detector, DetectorConfig
from lkplo_stream.features import rows
from lkplo_stream.fields.inference import Field
from lkplo_stream.judge.judge import Judge
from tests.judge.streams import DAY, HOUR, irregular, rhythms, stream, sun
from tests.snapshot.stories import resume, save

CONFIG = DetectorConfig(warmup=128, reservoir=256)
COUNT = 4_000


def plant():
    """Two machines with every kind of field, some faults, and some late or unknown times."""
    rng = np.random.default_rng(0)
    seconds = 900.0 * (np.arange(COUNT) // 2)
    heat = 20 + 9 * sun(seconds) + rng.normal(0, 0.3, COUNT)
    heat[irregular(rng, 1_000, COUNT, 6, 30)] += 25
    heat[rng.random(COUNT) < 0.01] = -9_999
    seconds[rng.integers(COUNT, size=30)] -= 5 * HOUR
    seconds[rng.integers(COUNT, size=10)] = np.nan
    fields = {
        "heat": heat,
        "amps": np.sin(np.arange(COUNT) // 2 / 3) + rng.normal(0, 0.05, COUNT),
        "litres": rng.uniform(5, 9, (COUNT // 2, 2)).cumsum(axis=0).ravel()
        + np.resize([0, 1e5], COUNT),
        "heading": rng.normal(0, 20, COUNT) % 360,
    }
    return stream(seconds, **fields) | {"keys": ["a", "b"] * (COUNT // 2)}


PLANT = plant()
WHOLE = Detector(CONFIG).process(**PLANT)


def between(start, stop=None):
    return {name: one[start:stop] for name, one in PLANT.items()}


def test_the_stream_exercises_every_path():
    assert set(rhythms(WHOLE)) >= {("heat", "daily"), ("amps", "every 19 events")}
    whys = {one["why"] for one in WHOLE.notices[0].details["decisions"]}
    assert whys == {"numeric", "an angle in degrees", "a counter: its rate is judged"}
    assert ((WHOLE.scores > 2.9) & (WHOLE.scores < 3)).sum() > 20


@settings(max_examples=8)
@given(st.lists(st.integers(0, COUNT), max_size=30).map(sorted) | st.just(list(range(1_500))))
def test_batching_changes_no_verdict(cuts):
    detector = Detector(CONFIG)
    parts = [
        detector.process(**between(*edges))
        for edges in zip([0, *cuts], [*cuts, COUNT], strict=True)
    ]
    np.testing.assert_array_equal(np.concatenate([part.scores for part in parts]), WHOLE.scores)
    for name in ("models", "incidents", "notices"):
        assert [item for part in parts for item in getattr(part, name)] == getattr(WHOLE, name)


@settings(max_examples=8)
@given(st.integers(130, COUNT - 1))
def test_a_preview_is_the_next_score_and_a_restored_twin_goes_on_alike(cut):
    detector = Detector(CONFIG)
    detector.process(**between(0, cut))
    before = hash(detector.to_bytes())
    np.testing.assert_array_equal(detector.score(**between(cut))[0], WHOLE.scores[cut])
    assert hash(detector.to_bytes()) == before

    result = Detector.from_bytes(detector.to_bytes()).process(**between(cut))
    np.testing.assert_allclose(result.scores, WHOLE.scores[cut:], atol=2e-4)
    assert result.notices == [notice for notice in WHOLE.notices if notice.position > cut]


@pytest.mark.parametrize(
    ("how", "lost"),
    [
        *(("lags", name) for name in ("keys/0", "fields", "profile/1", "all")),
        *(("is missing", name) for name in ("keys/0", "profile/1")),
    ],
)
def test_a_crash_that_costs_a_part_raises_no_flood(lost, how):
    detector = Detector(CONFIG)
    detector.process(**between(0, 2_500))
    _, stale = save(detector)
    detector.process(**between(2_500, 2_777))
    head, parts = save(detector)
    for name in [name for name in parts if lost in (name.partition("/")[2], "all")]:
        if how == "lags" and name in stale:
            parts[name] = stale[name]
        else:
            del parts[name]
    twin, notice = resume((head, parts), CONFIG)
    result = twin.process(**between(2_777))
    assert (notice.details["damaged"], rhythms(result)) == (0, [])
    assert (result.anomalies & (WHOLE.scores[2_777:] < 2)).sum() <= 5


def test_a_model_file_keeps_the_rhythms_and_no_passing_key(rng):
    seconds, detector = np.arange(0, 12 * DAY, 300), Detector()
    load = 30 + 50 * sun(seconds) + rng.normal(size=len(seconds))
    detector.process(**stream(seconds, load=load), keys=["a passer-by"] + ["a"] * (len(load) - 1))
    data = detector.to_bytes(model_only=True)
    assert b"passer-by" not in data
    load[150] = 35
    later = stream(seconds[:288] + 40 * DAY, load=load[:288])
    result = Detector.from_bytes(data).process(**later, keys=["a"] * 288)
    assert np.flatnonzero(result.anomalies).tolist() == [150]


@given(
    st.lists(st.sampled_from("abcd"), min_size=1, max_size=60),
    st.integers(1, 20),
    st.integers(2, 9),
)
def test_each_key_has_its_own_past_however_keys_mix_and_are_evicted(keys, step, window):
    values, depth = np.random.default_rng(0).normal(size=(len(keys), 1)), window - 1
    fields = [Field(("x",), "number", "")]
    ours = Judge(DetectorConfig(window=window), fields, 8)
    ours.slots.capacity = 3
    parts = [slice(i, i + step) for i in range(0, len(keys), step)]
    made = [
        ours.advance(fields, values[at, 0] * np.nan, values[at], keys[at], True) for at in parts
    ]

    pasts = {}
    for key, value, row in zip(
        keys, values[:, 0], np.vstack([one.rows for one in made]), strict=True
    ):
        past = pasts.pop(key, [])
        np.testing.assert_array_equal(row[rows.PREVIOUS], past[-1:] or np.nan)
        if len(past) >= depth:
            np.testing.assert_allclose(row[rows.RECENT], trim_mean(past[-depth:], 0.25))
        pasts[key] = [*past, value]
        pasts = dict(list(pasts.items())[-3:])
