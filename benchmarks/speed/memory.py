"""The memory of a worker and its refit process, over a long stream that keeps drifting."""

from __future__ import annotations

from itertools import cycle, islice

from benchmarks.common import print_table
from benchmarks.speed.lab import Lab, worker
from benchmarks.speed.workloads import PLAIN, Workload, drifting

EVENTS, _STEP = 10_000_000, 250_000


def measure(lab: Lab) -> dict[int, float]:
    source, there = lab.topic(PLAIN.partitions), list(Workload(drifting).records(1_000_000))
    lab.send(source, islice(cycle(there + there[::-1]), EVENTS))
    sizes, rows = {}, []
    with lab.running(worker(), source, PLAIN.partitions) as subject:
        for events in range(_STEP, EVENTS + 1, _STEP):
            subject.wait_for(events)
            sizes[events] = subject.megabytes()
            if events in (1_000_000, 2_000_000, 5_000_000, EVENTS):
                swaps = len(subject.logged("new model"))
                figures = sizes[events], max(sizes.values()), subject.private_megabytes()
                rows.append([f"{events:,}", swaps, *(f"{one:.0f}" for one in figures)])
    lab.delete(source)
    print_table("Memory in MB", ["Events", "Swaps", "Resident", "Most so far", "Private"], rows)
    return sizes
