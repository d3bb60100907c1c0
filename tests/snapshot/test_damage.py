"""Whatever the bytes, the reader returns a detector that works or raises one of its two errors."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lkplo_stream import Damaged, Detector, DetectorConfig, ModelConfig, TooNew
from tests.released.streams import shop
from tests.snapshot.stories import resume, save
from tests.support import framed

CONFIG = DetectorConfig(warmup=64, reservoir=64, model=ModelConfig(n_landmarks=16, n_clusters=2))


@pytest.fixture(scope="module")
def detector():
    detector = Detector(CONFIG)
    detector.process(**shop(430))
    return detector


@pytest.fixture(scope="module")
def model(detector):
    return detector.to_bytes(model_only=True)


@given(st.data())
def test_any_cut_or_flipped_bit_is_damage(model, data):
    index, bit = data.draw(st.integers(0, len(model) - 1)), data.draw(st.integers(0, 7))
    flipped = model[:index] + bytes([model[index] ^ 1 << bit]) + model[index + 1 :]
    for document in (model[:index], flipped):
        with pytest.raises(Damaged):
            Detector.from_bytes(document, CONFIG)


def test_a_newer_format_is_told_from_damage():
    with pytest.raises(TooNew, match="format 4, and this version reads up to 3"):
        Detector.from_bytes(framed(b"anything", version=4), CONFIG)


@given(st.binary(max_size=60), st.integers(0, 3))
def test_a_right_checksum_on_any_bytes(body, version):
    with pytest.raises(Damaged):
        Detector.from_bytes(framed(body, version), CONFIG)


def paths_in(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for name, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from paths_in(child, (*path, name))


ODD_VALUES = [None, True, -1, 0, 1, 3, 2**62, 0.5, np.nan, "", "|O", b"", [], [0], {}]


def survives(detector, name, path, value):
    """Whether it goes on, once that value is put at `path` in a part, or else in the head."""
    head, parts = save(detector)
    parent = content = msgspec.msgpack.decode((parts[name][0] if name else head)[8:-4])
    for step in path[:-1]:
        parent = parent[step]
    parent[path[-1]] = value
    altered = framed(msgspec.msgpack.encode(content))
    saved = (head, {**parts, name: [altered]}) if name else (altered, parts)
    try:
        twin, _ = resume(saved, CONFIG)
    except Damaged:
        return name is None
    with np.errstate(all="ignore"):
        return len(twin.process(**shop(220, 430))) == 220


@settings(max_examples=150)
@given(st.data())
def test_a_right_checksum_on_a_wrong_value(detector, data):
    head, parts = save(detector)
    name = data.draw(st.sampled_from([None, *parts]))
    content = msgspec.msgpack.decode((parts[name][0] if name else head)[8:-4])
    path = data.draw(st.sampled_from(list(paths_in(content))[1:]))
    assert survives(detector, name, path, data.draw(st.sampled_from(ODD_VALUES)))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("pipeline", "encoder", "features", 1, "field"), -1),
        (("pipeline", "model", "clusterings", 0, "clusters", 0, "size"), -1),
        (("connected_up_to",), 2**62),
    ],
)
def test_wrong_values_that_fuzzing_found(detector, path, value):
    assert survives(detector, "64/shared", ("learner", "regime", *path), value)


def test_a_damaged_part_falls_back_on_its_earlier_copy(detector):
    head, parts = save(detector)
    [whole] = parts["64/shared"]
    twin, notice = resume((head, {**parts, "64/shared": [whole[:-9], whole]}), CONFIG)
    assert notice.details.items() >= {"changed": [], "damaged": 1, "afresh": False}.items()
    assert "'shared' was passed over: its checksum is wrong" in notice.message
    assert twin.score(**shop(9, 430)) == pytest.approx(detector.score(**shop(9, 430)))

    _, notice = resume((head, {**parts, "64/shared": [b"", whole[1:]]}), CONFIG)
    assert notice.details.items() >= {"changed": [], "damaged": 2, "afresh": True}.items()
