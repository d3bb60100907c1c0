"""From an event's being produced to the broker's taking its score, and the cost of idling."""

from __future__ import annotations

import time
from itertools import cycle

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from benchmarks.common import print_table
from benchmarks.speed.lab import Lab, Subject, pace, worker
from benchmarks.speed.workloads import PLAIN, Workload, drifting

_SECONDS = 20


def measure(lab: Lab, full_rate: float) -> None:
    half, source = full_rate / 2, lab.topic(PLAIN.partitions)
    steady = cycle(list(PLAIN.records(500_000)))
    adrift = iter(list(Workload(drifting).records(int(half * _SECONDS))))
    phases = {
        "Warming up": (steady, half, _SECONDS / 2),
        "10 events a second": (steady, 10, 2 * _SECONDS),
        f"Half load, {half:,.0f} a second": (steady, half, _SECONDS),
        "Half load, in constant drift": (adrift, half, _SECONDS),
    }
    stamped = {"message.timestamp.type": "LogAppendTime"}
    with lab.running(worker(), source, PLAIN.partitions, **stamped) as subject:
        subject.wait_for_log("scoring", PLAIN.partitions)
        producer, spans, sent = lab.producer(), {}, 0  # with the client's default linger, of 5 ms
        for name, (records, rate, seconds) in phases.items():
            began, swaps = time.time(), len(subject.logged("new model"))
            sent += pace(producer, source, records, rate, seconds)
            spans[name] = (
                began * 1000,
                time.time() * 1000,
                len(subject.logged("new model")) - swaps,
            )
            subject.wait_for(sent)
            subject.rest()
        idle = subject.cpu_share(_SECONDS)
        produced, appended = _times(lab, subject, sent)
    lab.delete(source)

    rows = []
    for name, (began, ended, swaps) in list(spans.items())[1:]:
        waits = (appended - produced)[(produced >= began) & (produced <= ended)]
        figures = np.quantile(waits, [0.5, 0.99, 1])
        rows.append([name, f"{len(waits):,}", swaps, *(f"{one:.0f}" for one in figures)])
    print_table("Latency in ms", ["", "Events", "Swaps", "Median", "p99", "Longest"], rows)
    print(f"\nIdle, the worker and its refit process use {idle:.1%} of a core.")


def _times(lab: Lab, subject: Subject, count: int) -> np.ndarray:
    """Read afterwards, so that no reader competes with the worker."""
    reader, times = lab.consumer(**{"fetch.queue.backoff.ms": 10}), []
    reader.assign(
        [TopicPartition(subject.scores, n, OFFSET_BEGINNING) for n in range(PLAIN.partitions)]
    )
    while len(times) < count:
        for message in reader.consume(10_000, 0.1):
            times.append((msgspec.json.decode(message.value())["ts"], message.timestamp()[1]))
    reader.close()
    return np.array(times).T
