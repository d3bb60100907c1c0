import numpy as np
import pytest

from lkplo_stream import Detector, DetectorConfig
from tests.entities.streams import check, keyed, rounds, watch
from tests.judge.streams import DAY, explained, rhythms, sun


def payments(rng, count, customers, spread=0.3):
    who, usual = rng.integers(customers, size=count), rng.lognormal(3.5, 1.2, customers)
    seconds = rng.exponential(20, count).cumsum()
    return seconds, who, usual[who] * rng.lognormal(0, spread, count), usual


def earlier_events(who):
    order = np.argsort(who, kind="stable")
    counts = np.empty(len(who), int)
    counts[order] = np.arange(len(who)) - np.searchsorted(who[order], who[order])
    return counts


def test_a_customer_with_ten_payments_is_protected_and_a_large_one_is_left_alone(rng):
    seconds, who, amount, usual = payments(rng, 24_000, 2_000)
    faults = np.flatnonzero((earlier_events(who) == 10) & (usual[who] < 30))[-300::10]
    amount[faults] = 10 * usual[who[faults]]
    result = watch(seconds, who, amount=amount.round(2))
    check(result, faults, 12_000)
    is_large = (usual[who] > np.quantile(usual, 0.99)) & (np.arange(len(who)) > 12_000)
    assert result.anomalies[is_large].mean() < 0.05
    cause = explained(result, faults[-1])
    assert cause.expected == pytest.approx(usual[who[faults[-1]]], rel=0.3)


@pytest.mark.parametrize("odd_one", [0, 2, 6])
def test_one_odd_payment_spoils_no_baseline(rng, odd_one):
    seconds, who, amount, usual = payments(rng, 16_000, 800)
    count, late = earlier_events(who), np.flatnonzero(np.bincount(who) > 22)[:20]
    amount[np.isin(who, late) & (count == odd_one)] *= 200
    faults = np.flatnonzero(np.isin(who, late) & (count == 20))
    amount[faults] = 10 * usual[who[faults]]
    check(watch(seconds, who, amount=amount), faults, 10_000)


@pytest.mark.parametrize(("fields", "gap"), [(2, 60), (2, 1), (16, 1)])
def test_each_machine_has_its_own_level_and_noise(rng, fields, gap):
    seconds, machine = rounds(100, 160, gap)
    noise = np.exp(rng.uniform(-2, 2, (100, fields)))[machine]
    rows = rng.uniform(0, 500, (100, fields))[machine] + noise * rng.normal(size=noise.shape)
    faults = rng.choice(np.arange(10_000, 16_000), 20, replace=False)
    rows[faults, 0] += 12 * noise[faults, 0] * rng.choice([-1, 1], 20)
    check(watch(seconds, machine, **{f"x{i}": one for i, one in enumerate(rows.T)}), faults, 8_000)


def test_joining_is_no_fault(rng):
    seconds, machine = rounds(100, 160)
    machine += 100 * (np.arange(16_000) // 4_000) * (machine < 50)
    rows = rng.uniform(20, 90, (400, 2))[machine] + rng.normal(size=(16_000, 2))
    result = watch(seconds, machine, a=rows[:, 0], b=rows[:, 1])
    is_new = (earlier_events(machine) < 10) & (machine >= 100)
    assert result.anomalies[is_new].mean() < 0.01


def test_a_machine_that_shifts_for_good_is_flagged_and_then_watched_at_its_new_level(rng):
    seconds, machine = rounds(40, 400, gap=1)
    heat = np.linspace(20, 90, 40)[machine] + rng.normal(size=16_000)
    own = np.flatnonzero(machine == 10)
    heat[own[200:]] += 20
    heat[own[380]] += 20
    flagged = watch(seconds, machine, heat=heat).anomalies[own]
    assert flagged[200:210].all()
    assert np.flatnonzero(flagged[300:])[0] == 80


def test_counters_and_frozen_readings_are_each_keys_own(rng):
    seconds, meter = rounds(50, 300)
    rate = rng.lognormal(3, 1.5, 50)[meter] * rng.normal(1, 0.05, 15_000)
    faults = 50 * np.arange(200, 290, 10) + np.arange(9)
    rate[faults] *= 3
    volts = rng.uniform(200, 240, 50)[meter] + rng.normal(size=15_000)
    frozen = np.flatnonzero(meter == 30)[250:270]
    volts[frozen] = volts[frozen[0]]
    result = watch(seconds, meter, total=rate.reshape(-1, 50).cumsum(axis=0).ravel(), volts=volts)
    assert result.anomalies[frozen].any()
    check(result, faults, 8_000, most=0.005)


def test_keys_too_many_for_rhythms_of_their_own_share_one_at_their_own_levels(rng, monkeypatch):
    monkeypatch.setattr("lkplo_stream.state.substream.PROFILED_FIELDS", 2)
    seconds, shop = rounds(20, 8 * 96, gap=900)
    load = np.linspace(100, 900, 20)[shop] + 60 * sun(seconds) + rng.normal(0, 2, len(shop))
    faults = np.flatnonzero((seconds > 6 * DAY) & (sun(seconds) > 0.9))[::77]
    load[faults] -= 50
    result = watch(seconds, shop, load=load)
    assert rhythms(result)[0] == ("load", "daily")
    check(result, faults, 5 * 96 * 20)


def burst_among(rng, seconds, who, starts, keys, length=12):
    seconds = np.r_[seconds, np.add.outer(starts, 3 * np.arange(length)).ravel()]
    order = np.argsort(seconds, kind="stable")
    bursts = np.argsort(order)[len(who) :].reshape(-1, length)
    who = np.r_[who, np.repeat(keys, length)][order]
    return watch(seconds[order], who, amount=rng.normal(50, 5, len(who))), bursts


def test_a_burst_is_flagged_on_a_known_card_and_on_a_new_one(rng):
    seconds, who = rng.uniform(0, 5 * DAY, 10_000), rng.integers(500, size=10_000)
    starts, cards = np.linspace(2, 4.5, 8) * DAY, [0, 1, 2, 3, 900, 901, 902, 903]
    result, bursts = burst_among(rng, seconds, who, starts, cards)
    assert result.anomalies[bursts[:, 6:]].all()
    check(result, bursts.ravel(), 2_000, found=0.5)
    causes = [one.explanation[0] for one in result.incidents if one.key == "k900"]
    assert (causes[0].field, causes[0].observed) == ("seconds between events", 3)
    assert causes[0].expected > 3_600


def test_sessions_and_a_rush_are_no_bursts(rng):
    starts, lengths = np.sort(rng.uniform(0, 5 * DAY, 4_000)), rng.geometric(0.25, 4_000)
    seconds = np.repeat(starts, lengths) + rng.uniform(0, 60, lengths.sum())
    who, order = np.repeat(rng.integers(500, size=4_000), lengths), np.argsort(seconds)
    sessions = watch(seconds[order], who[order], amount=rng.normal(50, 5, len(who)))
    assert sessions.anomalies[3_000:].mean() < 0.006

    gaps = rng.exponential(30, 10_000) / np.where(np.arange(10_000) < 6_000, 1, 1_000)
    rush = watch(gaps.cumsum(), rng.integers(50, size=10_000), amount=rng.normal(50, 5, 10_000))
    assert rush.anomalies[6_000:].mean() < 0.003


def test_a_model_file_keeps_the_customers_baselines(rng):
    seconds, who, amount, usual = payments(rng, 9_000, 300)
    detector = Detector()
    detector.process(**keyed(seconds, who, amount=amount))
    later = Detector.from_bytes(detector.to_bytes(model_only=True), DetectorConfig())
    small = int(np.argsort(usual)[30])
    events = [{"amount": usual[small] * times} for times in (1, 12)]
    assert (later.score(events, keys=[f"k{small}"] * 2) > 3).tolist() == [False, True]


def test_a_copy_of_the_key_is_no_category(rng):
    keys = [f"k{number % 4}" for number in range(1_000)] + ["new"]
    events = [{"pump": key, "heat": rng.normal()} for key in keys]
    result = Detector().process(events, keys=keys)
    assert result.notices[0].details["decisions"][-1]["why"] == "the same as the key"
    assert not result.anomalies[-1]


def test_a_counter_is_found_among_more_keys_than_the_warm_up_has_events(rng):
    seconds, meter = rounds(400, 40)
    rate = rng.uniform(5, 50, 400)[meter] * rng.normal(1, 0.05, 16_000)
    faults = np.arange(13_000, 16_000, 301)
    rate[faults] *= 3
    total = rate.reshape(-1, 400).cumsum(axis=0).ravel() + rng.uniform(0, 1e6, 400)[meter]
    result = watch(seconds, meter, total=total)
    check(result, faults, 10_000)
    assert explained(result, faults[0]).observed == pytest.approx(rate[faults[0]] / 60)
