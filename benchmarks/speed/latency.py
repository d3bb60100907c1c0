"""From an event's being produced to the broker's taking its score, and the cost of idling."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import cycle

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from benchmarks.common import print_table
from benchmarks.speed.lab import Command, Lab, Subject, pace, worker
from benchmarks.speed.throughput import loop
from benchmarks.speed.workloads import PLAIN, Workload, drifting

_SECONDS = 20

Phase = tuple[Iterator[tuple[bytes, bytes]], float, float]  # records, their rate, and seconds


def measure(lab: Lab, full_rate: float) -> None:
    half, steady = full_rate / 2, cycle(list(PLAIN.records(500_000)))
    adrift = iter(list(Workload(drifting).records(int(half * _SECONDS))))
    warm_up = (steady, half, _SECONDS / 2)
    phases = {
        "10 events a second": (steady, 10, 2 * _SECONDS),
        f"Half load, {half:,.0f} a second": (steady, half, _SECONDS),
        "Half load, in constant drift": (adrift, half, _SECONDS),
    }
    rows, idle = _run(lab, worker(), warm_up, phases)
    limit, _ = _run(
        lab, loop("no_model"), warm_up, {"No model, same rate": (steady, half, _SECONDS)}
    )
    header = ["", "Events", "Swaps", "Median", "p99", "Longest"]
    print_table("Latency in ms", header, rows + limit)
    print(f"\nIdle, the worker and its refit process use {idle:.1%} of a core.")


def _run(
    lab: Lab, command: Command, warm_up: Phase, phases: dict[str, Phase]
) -> tuple[list[list[object]], float]:
    """A row for each phase, and the share of a core that is used when they are over."""
    source, stamped = lab.topic(PLAIN.partitions), {"message.timestamp.type": "LogAppendTime"}
    with lab.running(command, source, PLAIN.partitions, **stamped) as subject:
        producer, spans, sent = lab.producer(), [], 0  # with the client's default linger, of 5 ms
        for phase in (warm_up, *phases.values()):
            began, swaps = time.time(), len(subject.logged("new model"))
            sent += pace(producer, source, *phase)
            spans.append((began, time.time(), len(subject.logged("new model")) - swaps))
            subject.wait_for(sent)
            subject.rest()
        idle = subject.cpu_share(_SECONDS)
        produced, appended = _times(lab, subject, sent)
    lab.delete(source)

    rows = []
    for name, (began, ended, swaps) in zip(phases, spans[1:], strict=True):
        waits = (appended - produced)[(produced >= 1000 * began) & (produced <= 1000 * ended)]
        figures = np.quantile(waits, [0.5, 0.99, 1])
        rows.append([name, f"{len(waits):,}", swaps, *(f"{one:.0f}" for one in figures)])
    return rows, idle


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
