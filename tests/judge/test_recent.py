"""The kernel's mean of a key's last few values, against the same in plain numpy."""

import numpy as np
import pytest

from lkplo_stream import Detector, DetectorConfig
from lkplo_stream.features.rows import RECENT
from lkplo_stream.judge.judge import Judge


def plain_mean(past, depth):
    known = np.sort(past[~np.isnan(past)])
    if len(known) == depth:
        return known[depth // 4 : depth - depth // 4].mean()
    return known[(len(known) - 1) // 2] if len(known) else np.nan


@pytest.mark.parametrize("window", [2, 5, 10, 33])
@pytest.mark.parametrize("width", [1, 19])
def test_the_trimmed_mean(width, window, rng):
    config, values, depth = DetectorConfig(window=window), rng.normal(size=(256, width)), window - 1
    (detector := Detector(config, inline_refits=False)).process(values)
    fields = detector._state.main.learned.schema.used
    values = np.where(rng.random(values.shape) < 0.03, np.nan, values.round(1))
    seen = Judge(config, fields, 64).advance(
        fields, np.full(256, np.nan), values, [None] * 256, True
    )
    wanted = [
        [plain_mean(one, depth) for one in values[max(n - depth, 0) : n].T] for n in range(256)
    ]
    np.testing.assert_allclose(seen.rows[:, RECENT], wanted, atol=1e-12)
