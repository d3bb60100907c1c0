"""Tens of millions of events that drift, from keys that come and go."""

import time

import numpy as np
import psutil
from confluent_kafka import Producer, TopicPartition

from tests.broker.rig import PATIENCE, wait_for
from tests.support import LKPLO

ROUND, LIFE = 4_000, 50  # keys that are active, and the events that each sends before it leaves
_AHEAD, _SAMPLES = 400_000, 100
_SHORT_LIVED = {"retention.bytes": str(2**29), "segment.bytes": str(2**26)}


def one_round(number, rng):
    """Each key reports once. A fiftieth of them are new."""
    keys = np.arange(ROUND) + number * ROUND // LIFE
    rows = rng.normal(size=(ROUND, 3)) + (keys % 7)[:, None] * 5 + 4 * np.sin(number / 300)
    rows[rng.integers(ROUND), 0] += 100
    times = 1_767_225_600_000 + 60_000 * number + 60_000 * (keys % ROUND) // ROUND
    order = np.argsort(times)
    columns = (
        keys[order].tolist(),
        times[order].tolist(),
        *(100 * rows[order]).astype(int).T.tolist(),
    )
    return (
        (b"%d" % key, b'{"ts":%d,"a":%d,"b":%d,"c":%d}' % tuple(rest))
        for key, *rest in zip(*columns, strict=True)
    )


def test_memory_and_the_state_topic_level_off(rig, kafka, rng, request):
    def committed():
        assert worker.process.poll() is None, worker.output
        return max(group.committed([TopicPartition(rig.input, 0)], PATIENCE)[0].offset, 0)

    def megabytes():
        own = psutil.Process(worker.process.pid)
        memory = sum(one.memory_info().rss for one in (own, *own.children()))
        state = (kafka.folder / "data" / f"{rig.prefix}.state-0").glob("*.log")
        return memory / 1e6, sum(one.stat().st_size for one in state if one.exists()) / 1e6

    rounds, samples, began = request.config.getoption("--events") // ROUND, [], time.monotonic()
    for topic in (rig.input, f"{rig.prefix}.scores"):
        rig.create(topic, 1, **_SHORT_LIVED)
    worker, group = rig.launch([*LKPLO, "run", *rig.flags]), rig.consumer(rig.prefix)
    producer = Producer(
        {"bootstrap.servers": rig.address, "linger.ms": 50, "queue.buffering.max.messages": 0}
    )
    for number in range(rounds):
        for key, value in one_round(number, rng):
            producer.produce(rig.input, value, key)
        producer.poll(0)
        if number % 25 == 0:
            wait_for(lambda sent=number * ROUND: committed() > sent - _AHEAD, "the worker")
        if number % (rounds // _SAMPLES) == 0:
            samples.append(megabytes())
    assert not producer.flush(PATIENCE)
    wait_for(lambda: committed() == rounds * ROUND, "the last event")
    peaks = np.array([one.max(axis=0) for one in np.array_split(np.array(samples), 5)])
    print(f"\n{rounds * ROUND:,} events in {time.monotonic() - began:.0f} s")
    print("MB of memory and of state, the most in each fifth:", peaks.round().T.tolist())
    assert not worker.logged("a gap")
    assert (peaks[3:].max(axis=0) <= [1.05, 1.25] * peaks[1:3].max(axis=0)).all()
