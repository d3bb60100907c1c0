"""Each kernel that scores or learns, against the same in plain numpy."""

import numpy as np
import pytest

from lkplo_stream.config import ModelConfig
from lkplo_stream.features import rows as layout
from lkplo_stream.features.context import Counts
from lkplo_stream.learning.drift import block_signals
from lkplo_stream.learning.tally import tally
from lkplo_stream.model import scaling
from lkplo_stream.model.fitting import fit_model
from lkplo_stream.model.serving import Units, compile_model

SETTINGS = [{}, {"n_landmarks": None}, {"n_clusters": 1, "n_components": 3}, {"margin": 1.0}]


def with_gaps(rows, rng, share):
    return np.where(rng.random(rows.shape) < share, np.nan, rows)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("width", [1, 2, 7, 30])
def test_the_compiled_score_is_the_models(width, settings, rng):
    rows = rng.normal(size=(900, width)) * rng.lognormal(0, 3, width) + rng.integers(
        2, size=(900, 1)
    )
    rows[:, 1:2] = 7.0  # a constant
    model = fit_model(rows[:301], ModelConfig(**settings), rng)
    new = rows[301:]
    new[:100] *= 10.0 ** rng.integers(-3, 9, (100, 1))
    new[100:200, 1:], new[200, 0] = with_gaps(new[100:200, 1:], rng, 0.3), np.inf
    score = compile_model(model)
    assert score != model.log_outlyingness
    np.testing.assert_allclose(score(new), model.log_outlyingness(new), atol=1e-5)
    assert [score(row[None])[0] for row in new] == score(new).tolist()


@pytest.mark.parametrize("share", [0, 0.2, 0.99])
@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_drift_signals(share, rng):
    columns, scores = rng.standard_cauchy((128, 20)), rng.exponential(size=128)
    scaler, columns = (
        scaling.resistant(columns * (np.arange(20) > 0)),
        with_gaps(columns, rng, share),
    )
    scaled = scaler.transform(columns).clip(-3, 3)
    level = np.where((~np.isnan(scaled)).sum(axis=0) > 1, np.nanmean(scaled, axis=0), np.nan)
    plain = np.r_[level, np.nanmean(np.abs(scaled - level), axis=0), scores.clip(max=2).mean()]
    np.testing.assert_allclose(block_signals(Units.of(scaler), columns, scores), 100 * plain)


@pytest.mark.parametrize("fields", [1, 2, 9])
def test_a_blocks_tally(fields, rng):
    rows = with_gaps(rng.normal(0, 4, (128, layout.width(fields))), rng, 0.4)
    rows[:, layout.EXCESS] = rng.choice([0, 2, layout.MUTED], 128)
    unmuted = layout.unmuted(rows)
    counts, events, usable = tally(rows)
    assert (counts, events) == (Counts.of(rows[unmuted]), unmuted.sum())
    assert usable.tolist() == (unmuted & layout.has_values(rows)).tolist()
