"""What is flagged in a series, and for how long."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lkplo_stream import Detector, DetectorConfig
from tests.judge.streams import DAY, check, explained, irregular, rhythms, stream, sun, watch
from tests.support import detect


@pytest.mark.parametrize("is_polled", [False, True])
def test_a_plain_fault_among_many_wild_fields(rng, is_polled):
    fields = {f"wild{i}": rng.standard_t(2, 4_000) for i in range(80)}
    calm = rng.normal(50, 1, 4_000)
    calm[faults := irregular(rng, 2_000, 4_000, 3)] = [[61], [39], [61]]
    seconds, config = 60 * np.arange(4_000), DetectorConfig(group_alerts=False)
    result = watch(seconds if is_polled else None, config, calm=calm, **fields)
    check(result, faults, 2_000, most=0.01)
    told = explained(result, faults[0, 0])
    assert (told.field, told.expected) == ("calm", pytest.approx(50, abs=2))


def test_bursts_are_learned(rng):
    load = rng.lognormal(0, 0.3, 20_000)
    for start in rng.integers(20_000, size=100):
        load[start : start + rng.integers(3, 40)] *= 1 + 4 * rng.pareto(1.5)
    assert watch(60 * np.arange(20_000), load=load).anomalies[4_000:].mean() < 0.003


def test_a_fault_that_keeps_coming_back_is_flagged_each_time(rng):
    a, b, c = rng.normal(50, 2, (3, 16_000))
    a[faults := irregular(rng, 3_000, 16_000, 18, 8)] += 25
    check(watch(60 * np.arange(16_000), a=a, b=b, c=c), faults, 2_000)


def test_fields_that_come_apart_in_a_series(rng):
    load = rng.uniform(0, 10, 10_000)
    heat, flow = (load - 5) ** 2, 10 - load
    heat[faults := irregular(rng, 5_000, 10_000, 6)] += 12.5
    noise = rng.normal(0, 0.1, (3, 10_000))
    fields = {"load": load + noise[0], "heat": heat % 25 + noise[1], "flow": flow + noise[2]}
    check(watch(60 * np.arange(10_000), **fields), faults, 4_000)


@pytest.mark.parametrize("seed", range(12))
def test_a_young_model_is_calm(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(640, 2)).tolist()
    result = detect([{"a": a, "b": b, "line": "xy"[rng.integers(2)]} for a, b in rows])
    assert result.anomalies.sum() <= 5
    assert "change" not in {notice.kind for notice in result.notices}


def stepped(rng):
    a, b = lfilter([1], [1, -0.5], rng.normal(size=(2, 7_000)))
    a[4_000:] += 15
    return {"seconds": 60 * np.arange(7_000), "a": a, "b": b}


def test_a_lasting_step_is_one_incident_whose_flags_fade(rng):
    result = watch(**stepped(rng))
    assert result.anomalies[4_000:4_004].all()
    assert result.anomalies[4_100:].mean() < 0.003
    resolved = [one for one in result.incidents if one.state == "resolved"]
    assert [one.id for one in resolved if 4_000 <= int(one.id) < 4_300] == ["4000"]


def test_an_incident_stays_open_while_its_run_is_only_faded(rng):
    arguments, detector = stream(**stepped(rng)), Detector()
    result = detector.process(**{name: one[:4_120] for name, one in arguments.items()})
    assert not result.anomalies[-60:].any()
    assert detector.status.open_incidents == 1


def test_on_a_fast_stream_nothing_fades_for_a_minute(rng):
    result = watch(**stepped(rng) | {"seconds": np.arange(7_000) / 2})
    assert result.anomalies[4_000:4_110].all()


def test_under_manual_it_stays_flagged(rng):
    result = watch(**stepped(rng), config=DetectorConfig(adapt="manual"))
    assert result.anomalies[4_300:].all()


def test_and_so_it_does_while_frozen(rng):
    arguments, detector = stream(**stepped(rng)), Detector()
    detector.process(**{name: one[:3_500] for name, one in arguments.items()})
    detector.control("freeze")
    result = detector.process(**{name: one[3_500:] for name, one in arguments.items()})
    assert result.anomalies[500:].all()
    assert result.anomalies[:500].mean() < 0.01


@pytest.mark.parametrize("adapt", ["auto", "off"])
def test_with_adapt_off_no_rhythm_is_learned(rng, adapt):
    seconds = np.arange(0, 6 * DAY, 120)
    load = 50 * sun(seconds) + rng.normal(size=len(seconds))
    assert bool(rhythms(watch(seconds, DetectorConfig(adapt=adapt), load=load))) == (
        adapt == "auto"
    )


def test_with_window_1_time_means_nothing(rng):
    seconds, config = np.arange(0, 6 * DAY, 120), DetectorConfig(window=1)
    load = 50 * sun(seconds) + rng.normal(size=len(seconds))
    with_time, without = (watch(one, config, load=load) for one in (seconds, None))
    np.testing.assert_array_equal(with_time.scores, without.scores)
