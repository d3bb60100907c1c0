"""The engine with a driver that answers late, badly or not at all; and the gate."""

from dataclasses import replace

import numpy as np
import pytest

from lkplo_stream import DetectorConfig, ModelConfig
from lkplo_stream.features.encoder import Encoder
from lkplo_stream.features.feature import Feature
from lkplo_stream.features.rows import fill
from lkplo_stream.model.fitting import fit_model
from lkplo_stream.stream.batch import Batch, Source
from lkplo_stream.stream.engine import Engine
from lkplo_stream.stream.gate import objection
from lkplo_stream.stream.ranker import Ranker
from lkplo_stream.stream.refit import fit_candidate
from lkplo_stream.stream.reservoir import Reservoir, Window
from tests.support import blobs, kinds


class Driver:
    def __init__(self, **settings):
        self.requests = []
        self.engine = Engine(DetectorConfig(**settings), self.requests.append)

    def feed(self, rows):
        count = len(rows)
        source = Source(["id"] * count, [None] * count, np.full(count, np.nan), [None] * count)
        return self.engine.process(Batch(rows, source))

    def answer(self, **changes):
        request = self.requests[-1]
        self.engine.install(request, replace(fit_candidate(request), **changes))
        return self.feed([])


@pytest.fixture
def driver(rng):
    driver = Driver()
    driver.feed(blobs(rng, 256))
    driver.first = driver.answer().notices[0].model
    return driver


def test_nothing_past_the_warm_up_is_taken_until_the_first_model_comes(rng):
    driver = Driver()
    assert len(driver.feed(blobs(rng, 1_000))) == 256
    assert len(driver.feed(blobs(rng, 10))) == 0
    driver.engine.fail(driver.requests[0], "boom")
    assert len(driver.requests) == 2
    assert kinds(driver.answer()) == ["failed", "warmup"]
    assert not np.isnan(driver.feed(blobs(rng, 10)).scores).any()


def test_scoring_goes_on_while_one_refit_is_out(driver, rng):
    assert set(driver.feed(blobs(rng, 5_000)).models) == {driver.first}
    assert len(driver.requests) == 2
    [swap] = driver.answer().notices
    assert driver.feed(blobs(rng, 1)).models == [swap.model] != [driver.first]


def test_a_refused_candidate_leaves_the_old_model_and_is_tried_again(driver, rng):
    driver.feed(blobs(rng, 500))
    [notice] = driver.answer(objection="worse: for a reason").notices
    assert (notice.kind, notice.message) == ("refused", "candidate refused, worse: for a reason")
    assert set(driver.feed(blobs(rng, 500)).models) == {driver.first}
    assert len(driver.requests) == 3


def test_a_candidate_for_a_change_that_has_passed_is_dropped(driver, rng):
    driver.feed(blobs(rng, 200))
    driver.answer()
    driver.feed(blobs(rng, 3_500) + 25)
    assert driver.requests[-1].reason == "adopted"
    request = driver.requests[-1]
    assert "passed" in kinds(driver.feed(blobs(rng, 600)))
    driver.engine.install(request, fit_candidate(request))
    assert driver.feed(blobs(rng, 10) + 25).anomalies.all()


def test_a_candidate_is_never_checked_on_rows_it_was_fitted_on(driver, rng):
    driver.feed(blobs(rng, 500))
    for request in driver.requests:
        assert not set(request.rows[:, 1]) & set(request.held_out[:, 1])


def test_the_gate(rng):
    def fit(rows):
        plain = Encoder(tuple(Feature(field, 0) for field in range(5)), dependent=False)
        return Ranker(plain, fit_model(rows, ModelConfig(), rng))

    values = blobs(rng, 500)
    serving = fit(blobs(rng, 1_000))
    held_out = fill(np.empty((500, 16)), values[:, 0], values, values, values)
    assert objection(fit(blobs(rng, 1_000)), serving, held_out, rng) is None
    assert objection(fit(blobs(rng, 1_000) + 9), serving, held_out + 9, rng) is None
    blurred = fit(blobs(rng, 1_000) + 8 * rng.normal(size=(1_000, 5)))
    assert objection(blurred, serving, held_out, rng).startswith("worse: it tells recent events")
    assert objection(fit(blobs(rng, 1_000) + 1e4), serving, held_out, rng).startswith("degenerate")
    broken = replace(serving, model=replace(serving.model, feature_unit=np.nan))
    assert "not finite" in objection(broken, None, held_out, rng)


def test_a_window_keeps_the_latest_in_order():
    window = Window(4)
    for part in ([1, 2, 3], [], [4, 5], range(6, 16), [16]):
        window.extend(np.array(part, dtype=float))
    assert window.values().tolist() == [13, 14, 15, 16]


def test_a_full_reservoir_admits_only_inliers_but_holds_out_every_kind(rng):
    reservoir = Reservoir.empty(100, 1)
    reservoir.offer(np.zeros((200, 1)), np.ones(200, dtype=bool), rng)
    reservoir.offer(np.ones((200, 1)), np.zeros(200, dtype=bool), rng)
    assert reservoir.inliers.values().ravel().tolist() == [0] * 100
    assert reservoir.held_out.values().ravel().tolist() == [1] * 100
