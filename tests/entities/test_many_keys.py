import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lkplo_stream import Detector, DetectorConfig
from lkplo_stream.keys.slots import KeySlots
from tests.entities.streams import keyed, names, rounds
from tests.snapshot.stories import resume, save

CONFIG = DetectorConfig(reservoir=256)
KEYS = 3_000
LEVELS = np.random.default_rng(0).uniform(0, 1_000, (KEYS, 8))


def readings(rng, seconds, numbers, off=0):
    rows = LEVELS[numbers] + rng.normal(size=(len(numbers), 8))
    rows[:, 0] += off
    return keyed(seconds, numbers, **{f"x{i}": one for i, one in enumerate(rows.T)})


@pytest.fixture(scope="module")
def learned():
    detector = Detector(CONFIG)
    detector.process(**readings(np.random.default_rng(1), *rounds(KEYS, 9)))
    return detector.to_bytes()


class Store:
    """Writes the parts whose version has changed, as the worker does."""

    def __init__(self):
        self.versions, self.parts = {}, {}

    def write(self, detector):
        self.head, parts = detector.snapshot()
        changed = [name for name, one in parts.items() if self.versions.get(name) != one.version]
        self.versions = {name: one.version for name, one in parts.items()}
        self.parts = {name: self.parts.get(name) for name in parts}
        self.parts |= {name: [parts[name].to_bytes()] for name in changed}
        return sum(
            len(self.parts[name][0]) for name in changed if "keys/" in name or "beats" in name
        )


def test_only_what_changed_is_written_and_all_of_it_comes_back(learned, rng):
    detector, store = Detector.from_bytes(learned), Store()
    everything, written = store.write(detector), []
    for step in range(12):
        detector.process(**readings(rng, np.full(90, 540 + step), rng.integers(KEYS, size=90)))
        detector.to_bytes()  # a file between two checkpoints disturbs neither
        written.append(store.write(detector) / everything)
        twin, _ = resume((store.head, store.parts), CONFIG)
        assert hash(twin.to_bytes()) == hash(detector.to_bytes())
    assert written[0] < 0.04
    assert np.mean(written) < 0.25
    assert store.write(detector) == 0


def test_baselines_that_lag_after_a_crash_still_protect_their_keys(learned, rng):
    detector, (seconds, numbers) = Detector.from_bytes(learned), rounds(KEYS, 1)
    _, stale = save(detector)
    detector.process(**readings(rng, seconds + 540, numbers))
    twin, _ = resume((save(detector)[0], stale), CONFIG)
    off = np.where(numbers % 300 == 0, 100, 0)
    flagged = twin.process(**readings(rng, seconds + 600, numbers, off)).anomalies
    assert flagged[off > 0].all()
    assert flagged[off == 0].mean() < 0.005


@given(st.lists(st.integers(0, 60), max_size=300), st.integers(1, 50))
def test_batches_change_no_eviction(numbers, step):
    keys, (one, other) = names(numbers), (KeySlots(1, 8) for _ in range(2))
    one.capacity = other.capacity = 33
    whole = one.assign(keys)[0].tolist()
    parts = [other.assign(keys[i : i + step])[0] for i in range(0, len(keys), step)]
    assert [slot for own in parts for slot in own] == whole
    assert (one.slots, one.evicted) == (other.slots, other.evicted)
    assert len(set(one.slots.values())) == len(one) <= 33


def test_keys_that_never_return_take_little_room_and_a_long_round_gets_all_it_needs():
    slots, keys = KeySlots(1_000, 512), names(np.arange(100_000))
    slots.assign(keys)
    assert len(slots) <= 32_768
    slots.assign(keys)
    assert len(slots) == 100_000
    slots.assign(names(np.arange(100_000, 200_000)))
    assert 120_000 < len(slots) <= 131_072
    assert "k99999" in slots.slots


def table(capacity):
    slots = KeySlots(1, 512)
    slots.capacity = capacity
    return slots


def keeping_their_past(slots, numbers):
    """The keys that were never evicted between two of these events."""
    _, evicts = slots.assign(names(numbers))
    evicts[np.unique(numbers, return_index=True)[1]] = False
    return set(numbers.tolist()) - set(numbers[evicts].tolist())


@pytest.mark.parametrize(("keys", "kept"), [(20_500, 17_000), (30_000, 16_000), (50_000, 15_000)])
def test_most_slots_keep_their_key_when_more_report_in_turn_than_fit(keys, kept):
    assert len(keeping_their_past(table(20_000), rounds(keys, 6)[1])) > kept


def test_and_so_they_do_when_keys_send_several_events_or_a_few_are_busy(rng):
    numbers = rounds(2_050, 6)[1]
    assert len(keeping_their_past(table(2_000), np.repeat(numbers, 5))) > 1_700
    busy = rng.integers(3_000, 3_020, (len(numbers), 9))
    busy[: len(busy) // 2] += 20  # the others join when the table is long full
    kept = keeping_their_past(table(2_000), np.c_[numbers, busy].ravel())
    assert len(kept) > 1_700
    assert kept >= set(range(3_000, 3_040))


@pytest.mark.parametrize(("before", "rounds_to_wait"), [(1_900, 0), (2_050, 3)])
def test_keys_that_have_gone_for_good_give_way(before, rounds_to_wait):
    slots = table(2_000)
    slots.assign(names(rounds(before, 10)[1]))
    slots.assign(names(rounds(1_800, rounds_to_wait)[1] + 5_000))
    assert len(keeping_their_past(slots, rounds(1_800, 4)[1] + 5_000)) == 1_800


def test_sessions_keep_their_past_also_after_a_round_that_did_not_fit():
    slots, sessions = table(2_000), np.arange(20_000)
    slots.assign(names(rounds(2_050, 5)[1]))
    numbers = 5_000 + (sessions[:, None] - [0, 300, 600]).ravel()
    slots.assign(names(numbers[:30_000]))
    assert keeping_their_past(slots, numbers[30_000:]) == set(numbers[30_000:].tolist())


def test_batches_and_restores_change_no_eviction_among_keys_that_come_back(rng):
    keys = names(np.r_[rounds(450, 5)[1], rng.integers(700, size=2_000)])
    whole, detector = table(400), Detector()
    whole.assign(keys)
    for start in range(0, len(keys), 333):
        detector._state.silences.slots.capacity, own = 400, keys[start : start + 333]
        detector.process([{}] * len(own), keys=own, times=np.zeros(len(own)))
        detector = Detector.from_bytes(detector.to_bytes())
    slots = detector._state.silences.slots
    assert (slots.slots, slots.traced, slots.absences) == (
        whole.slots,
        whole.traced,
        whole.absences,
    )
    assert np.median(whole.absences) > 0


def sibling(rng, count, level=0):
    detector = Detector()
    detector.process([{"x": x} for x in rng.normal(level, 1, count).tolist()])
    return detector


def test_a_warm_up_starts_from_a_sibling_whose_model_suits_it(rng):
    young, other, alike = sibling(rng, 5), sibling(rng, 300, level=50), sibling(rng, 300)
    assert young.start_from([other]).notices == []
    [notice] = young.start_from([other, alike]).notices
    assert (notice.kind, notice.model) == ("restored", alike.status.model)
    assert young.process([{"x": 0.1}, {"x": 30.0}]).anomalies.tolist() == [False, True]
    assert alike.status.position == 300


def test_siblings_that_are_all_warming_pool_their_events(rng):
    first, *others = (sibling(rng, 22) for _ in range(12))
    assert first.start_from(others[1:]).notices == []
    assert first.start_from(others).notices[-1].details["reason"] == "warmup"
    assert first.status.position == 22


def test_siblings_may_be_fed_arrays(rng):
    old, young = Detector(), Detector()
    old.process(rng.normal(size=(300, 3)))
    young.process(np.r_[rng.normal(size=(7, 3)), [[0, 0, np.nan]]])
    assert young.start_from([old]).notices[0].model == old.status.model
