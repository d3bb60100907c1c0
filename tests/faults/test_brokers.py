"""Kafka goes away, refuses, pushes back and compacts."""

import signal

from confluent_kafka import TopicPartition
from confluent_kafka.admin import (
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from tests.broker.rig import PATIENCE


def test_the_broker_killed_and_down_for_long(trials, kafka, long):
    workers = [trial.begin(partitions=2, rate=600) for trial in trials]
    for seconds in (7, 60) if long else (7,):  # until it is fenced, and sessions have ended
        kafka.stop()
        trials[0].audit.for_seconds(seconds)
        kafka.start()
        print(f"\nfresh scores {sum(one.recover() for one in trials):.1f} s after the broker")
    for trial, worker in zip(trials, workers, strict=True):
        trial.check()
        assert worker.stop() == 0


def test_an_output_topic_that_refuses_writes(trial):
    worker, rig = trial.begin(partitions=2), trial.rig
    for output in ("scores", "alerts", "state") if trial.long else ("alerts",):
        topic = f"{rig.prefix}.{output}"
        rig.set_acls(
            (topic, AclOperation.ALL, AclPermissionType.ALLOW),
            (topic, AclOperation.WRITE, AclPermissionType.DENY),
        )
        assert worker.process.wait(PATIENCE) == 1
        assert "authorization failed" in worker.output.splitlines()[-1].lower()
        assert topic in worker.output.splitlines()[-1]

        anything = (None, None, AclOperation.ANY, AclPermissionType.ANY)
        its_acls = AclBindingFilter(ResourceType.TOPIC, topic, ResourcePatternType.ANY, *anything)
        rig.admin.delete_acls([its_acls])[its_acls].result()
        worker = trial.start()
        trial.recover()
    trial.check()


def test_a_full_producer_queue(trial):
    worker = trial.begin("-X", "queue.buffering.max.messages=30", partitions=2, rate=600)
    trial.pass_time(1, 20)
    trial.check(repeats=False)
    assert worker.stop() == 0


def test_a_restore_after_compaction(trial):
    rig, state = trial.rig, f"{trial.rig.prefix}.state"
    eager = {"segment.ms": "300", "min.cleanable.dirty.ratio": "0.01", "delete.retention.ms": "0"}
    rig.create(state, 1, **eager, **{"cleanup.policy": "compact", "max.message.bytes": "60000"})
    worker = trial.begin("--state-interval", "0.5", partitions=2)

    def compacted():
        trial.pass_time(1, 30)
        reader = rig.consumer("count", **{"enable.partition.eof": True})
        reader.assign([TopicPartition(state, 0, 0)])
        offsets = []
        while not (message := reader.poll(PATIENCE)).error():
            offsets.append(message.offset())
        reader.close()
        return len(offsets) < offsets[-1] / 3  # markers alone would not leave such gaps

    trial.audit.until(compacted, "compaction")
    assert worker.stop(signal.SIGKILL)
    [first, second] = trial.start().wait_for_log("restored from", 2)
    assert first["model"]
    assert second["model"]
    trial.recover()
    trial.check()
