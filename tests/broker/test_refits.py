"""Refits happen in the background, and scoring does not depend on them."""

import os
import signal

import numpy as np
from sklearn.metrics import roc_auc_score

from tests.broker.rig import wait_for
from tests.support import as_events, blobs, json_lines, lkplo, shuttle_labels, shuttle_path


def swaps(rig, reason):
    notices = rig.records("models")
    return [one for one in notices if one["kind"] == "swapped" and one["reason"] == reason]


def feed_until(rig, rng, condition, shift=0):
    def step():
        rig.send(as_events(blobs(rng, 256) + shift))
        rig.wait_until_answered()
        return condition()

    return wait_for(step, "the stream to have its effect")


def test_scores_flow_through_a_drift_a_refit_and_a_swap(rig, rng):
    rig.create(rig.input, 1)
    worker = rig.start("--reservoir", "256")
    feed_until(rig, rng, lambda: swaps(rig, "growth") and len(rig.sent) > 5_000)

    # With the refit process frozen, the refit is in progress for as long as we like.
    os.kill(worker.refit_pid, signal.SIGSTOP)
    start, shift = len(rig.sent), [0, 0, 0, 0, 1.5]
    feed_until(rig, rng, lambda: len(rig.sent) > start + 5_000, shift)
    assert any(one["kind"] == "drift" and one["position"] > start for one in rig.records("models"))
    [old] = {score["model"] for score in rig.records("scores")[start + 256 :]}

    os.kill(worker.refit_pid, signal.SIGCONT)
    feed_until(rig, rng, lambda: rig.records("scores")[-1]["model"] != old, shift)
    assert old in [swap["previous"] for swap in swaps(rig, "drift")]
    scores = rig.records("scores")
    assert [score["id"] for score in scores] == rig.sent
    assert {score["status"] for score in scores[256:]} == {"scored"}


def test_a_killed_refit_is_reported_and_tried_again(rig, rng):
    rig.create(rig.input, 1)
    worker = rig.start()
    rig.send(as_events(blobs(rng, 257)))
    rig.wait_until_answered()
    os.kill(worker.refit_pid, signal.SIGKILL)

    feed_until(rig, rng, lambda: swaps(rig, "growth"))

    first, failed, *_ = (
        one for one in rig.records("models") if one["kind"] in ("swapped", "failed")
    )
    assert (failed["kind"], failed["message"]) == ("failed", "refit failed: its process died")
    assert failed["model"] == first["model"] == swaps(rig, "growth")[0]["previous"]
    assert {score["status"] for score in rig.records("scores")[256:]} == {"scored"}


def test_a_hung_first_fit_holds_back_only_its_own_partition(rig, rng):
    rig.create(rig.input, 2)
    worker = rig.start("--adapt", "off", "--refit-timeout", "15")
    rig.send(as_events(blobs(rng, 300)), partition=0)
    rig.wait_until_answered()
    os.kill(worker.refit_pid, signal.SIGSTOP)

    held = rig.send(as_events(blobs(rng, 1_000)), partition=1)
    wait_for(lambda: held[255] in rig.answered(), "the warm-up")
    flowing = rig.send(as_events(blobs(rng, 100)), partition=0)
    wait_for(lambda: flowing[-1] in rig.answered(), "the other partition")
    assert held[256] not in rig.answered()

    rig.wait_until_answered()
    assert worker.logged("refit failed: it took more than 15 s")
    assert sorted(rig.answered()) == sorted(rig.sent)
    assert sum(score["status"] == "warming" for score in rig.records("scores")) == 512


def test_shuttle_scores_as_well_through_kafka_as_from_the_file(rig):
    labels = shuttle_labels()
    from_file = json_lines(lkplo("score", shuttle_path(), "--label", "anomaly").stdout)
    assert lkplo("replay", shuttle_path(), "--label", "anomaly", *rig.flags).returncode == 0
    rig.start()
    wait_for(lambda: len(rig.messages("scores")) == len(labels), "every score")

    def auc(scores):
        return roc_auc_score(labels[256:], np.array([one["score"] for one in scores[256:]]))

    assert auc(from_file) >= 0.98
    assert abs(auc(rig.records("scores")) - auc(from_file)) <= 0.02
    assert b"anomaly" not in rig.messages("input")[0].value()


def test_every_key_of_a_fleet_gets_its_turn(rig, rng):
    rig.create(rig.input, 1)
    rig.start("--model-per", "key", "--key-field", "pump", "--warmup", "64")

    def all_have_a_model():
        rig.send([{"pump": f"p{i % 8}", "x": 9 * (i % 8) + rng.normal()} for i in range(400)])
        rig.wait_until_answered()
        return len({swap["key"] for swap in swaps(rig, "warmup")} - {None}) == 8

    wait_for(all_have_a_model, "a model for each key")
    assert {score["status"] for score in rig.records("scores")[64:]} == {"scored"}
