"""Kafka no longer has the offset that the group stands at."""

import signal
import urllib.request

import pytest
from confluent_kafka import Producer, TopicPartition

from tests.broker.rig import PATIENCE, QUICK, wait_for
from tests.support import as_events, blobs, check_schema


def delete_before(rig, offset):
    for outcome in rig.admin.delete_records([TopicPartition(rig.input, 0, offset)]).values():
        outcome.result()


def gaps(rig):
    return [one["gap"] for one in rig.records("models") if "gap" in one]


def score_some(rig, rng, *flags):
    rig.create(rig.input, 1)
    rig.send(as_events(blobs(rng, 500)))
    worker = rig.start(*QUICK, *flags)
    wait_for(lambda: rig.committed() == 500, "a commit")
    return worker


def test_deleted_records_are_reported_or_stop_the_worker(rig, rng):
    assert score_some(rig, rng).stop() == 0
    rig.send(as_events(blobs(rng, 2_600)))
    delete_before(rig, 3_000)
    strict = rig.start("--on-gap", "stop", *QUICK)
    assert strict.process.wait(PATIENCE) == 1
    assert f"error: 2,500 offsets of {rig.input}:0 were deleted unscored" in strict.output
    assert (rig.committed(), len(rig.answered())) == (500, 500)

    worker = rig.start(*QUICK)
    wait_for(lambda: gaps(rig) and len(rig.answered()) == 600, "the notice, and the rest")
    assert gaps(rig) == [{"cause": "deleted", "offsets": 2_500, "expected": 500, "resumed": 3_000}]
    assert worker.logged("a gap in the input")[0]["level"] == "error"
    address = worker.logged("serving health")[0]["address"]
    with urllib.request.urlopen(f"{address}/metrics") as metrics:
        assert b'lkplo_gap_offsets_total{cause="deleted"} 2500' in metrics.read()
    check_schema("model", rig.records("models"))


def test_retention_overtakes_a_running_worker(rig, rng):
    worker = score_some(rig, rng, "-X", "session.timeout.ms=30000")
    worker.process.send_signal(signal.SIGSTOP)
    rig.send(as_events(blobs(rng, 1)))  # it answers the fetch that is under way
    rig.send(as_events(blobs(rng, 1_000)))
    delete_before(rig, 1_400)
    worker.process.send_signal(signal.SIGCONT)
    [gap] = wait_for(lambda: rig.committed() == 1_501 and gaps(rig), "the notice")
    assert (gap["resumed"], gap["offsets"] + len(set(rig.answered()))) == (1_400, 1_501)


@pytest.mark.parametrize("guarantee", ["at-least-once", "exactly-once"])
def test_an_offset_beyond_the_end_repeats_nothing_and_skips_nothing(rig, rng, guarantee):
    assert score_some(rig, rng, "--guarantee", guarantee).stop() == 0
    group = rig.consumer(rig.prefix)
    group.commit(offsets=[TopicPartition(rig.input, 0, 900)], asynchronous=False)
    group.close()
    rig.send(as_events(blobs(rng, 100)))
    rig.start("--guarantee", guarantee, *QUICK)
    wait_for(lambda: rig.committed() == 600 and gaps(rig), "the notice")
    assert rig.answered() == rig.sent
    assert gaps(rig) == [{"cause": "truncated", "offsets": 400, "expected": 900, "resumed": 500}]


def test_transactions_markers_are_no_gap_even_once_deleted(rig):
    def send(outcome):
        producer.begin_transaction()
        producer.produce(rig.input, b'{"x": 1}')
        producer.flush(PATIENCE)
        outcome(PATIENCE)

    rig.create(rig.input, 1)
    producer = Producer({"bootstrap.servers": rig.address, "transactional.id": rig.input})
    producer.init_transactions(PATIENCE)
    for outcome in (
        producer.commit_transaction,
        producer.abort_transaction,
        producer.commit_transaction,
    ):
        send(outcome)
    worker = rig.start("--on-gap", "stop", *QUICK)
    wait_for(lambda: rig.committed() == 6, "a commit past the last marker")
    assert worker.stop() == 0
    delete_before(rig, 6)
    send(producer.commit_transaction)
    rig.start("--on-gap", "stop", *QUICK)
    wait_for(lambda: len(rig.answered()) == 3, "the next score")
