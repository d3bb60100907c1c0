"""The joint score's kernel, against the same in plain numpy."""

import numpy as np
import pytest

from lkplo_stream.features import rows as layout
from lkplo_stream.learning.calibration import calibrate_series
from lkplo_stream.learning.joining import Findings, join
from lkplo_stream.learning.joint import JointScore
from lkplo_stream.learning.runs import RUN

EVENTS = 5_000


def raw_scores(found):
    view = np.log1p((found.lkplo / 3) ** 4)
    return np.log1p(np.c_[found.evidence.mean(axis=1) + view / 2, found.lkplo]), view


def plain_scores(found, calibrations):
    """Each event is its key's first, so that no run fades."""
    (raw, view), lkplo, scores = raw_scores(found), found.lkplo, found.lkplo
    is_series = found.is_series | found.dependent
    if calibrations:
        together, alone = (one.score(raw[:, i]) for i, one in enumerate(calibrations))
        alone = np.minimum(alone, lkplo) - 0.5
        alone[(alone <= 3) | (found.evidence.shape[1] == 1)] = 0
        ceilings = np.maximum(found.evidence.max(axis=1) + view, alone)
        floors = np.where(found.in_held_change, lkplo, 0.4 * lkplo.clip(max=3))
        joint = np.maximum(np.minimum(np.maximum(together, alone), ceilings), floors)
        scores = np.where(is_series, joint, lkplo)
    margins = np.maximum(found.plain.max(axis=1), found.rows[:, layout.EXCESS] / (1 + is_series))
    faults = np.where(margins >= 1, 3.01 + 2 * np.log1p(np.log(margins.clip(1))), 0)
    return np.max([scores, found.bursts[:, 0], faults], axis=0).round(4)


@pytest.mark.parametrize("is_calibrated", [False, True])
@pytest.mark.parametrize("fields", [1, 5])
def test_the_joint_score(fields, is_calibrated, rng):
    def rare(*shape):
        return rng.exponential(2, (EVENTS, *shape)) * (rng.random((EVENTS, *shape)) < 0.03)

    series, dependent, held, in_change = rng.random((4, EVENTS)) < 0.4
    found = Findings(
        rare(layout.width(fields)), rng.exponential(size=(EVENTS, fields)) ** 2, rare(fields),
        rare(3), series, np.arange(EVENTS), np.zeros(EVENTS, bool),
        rng.exponential(0.43, EVENTS) + rare(), dependent, held, in_change,
    )  # fmt: skip
    usual = raw_scores(found)[0][found.lkplo < 2.5]
    joint = JointScore(calibrations=tuple(map(calibrate_series, usual.T)) * is_calibrated)
    scores, raw = np.empty(EVENTS), np.empty((EVENTS, 2))
    join(found, np.zeros(EVENTS, RUN), 0.0, scores, raw, 0, EVENTS, joint.lines)
    np.testing.assert_allclose(scores, plain_scores(found, joint.calibrations), atol=1e-9)
    np.testing.assert_allclose(raw[~held], raw_scores(found)[0][~held])
    assert np.isnan(raw[held, 0]).all() == is_calibrated
