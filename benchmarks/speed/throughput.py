"""Events a second through a backlog: the worker, the limit and the peers, in alternating order."""

from __future__ import annotations

import sys
from pathlib import Path
from statistics import median

from benchmarks.common import print_table
from benchmarks.speed.lab import Command, Lab, drain, environment, worker
from benchmarks.speed.workloads import Workload

OURS, EXACTLY_ONCE, LIMIT = "LKPLO, at least once", "LKPLO, exactly once", "No model"

_HERE = Path(__file__).parent
_SECONDS = 6


def loop(model: str) -> Command:
    return lambda address, source, prefix: [
        *(sys.executable, "-m", "benchmarks.speed.peers", model),
        *(address, source, f"{prefix}.scores"),
    ]


def quix() -> Command:
    """Quix Streams pins an older Kafka client, so it gets an environment of its own."""
    program = [environment("quix", "-r", _HERE / "quix.txt"), str(_HERE / "quix_app.py")]
    return lambda address, source, prefix: [*program, address, source, f"{prefix}.scores"]


def measure(lab: Lab, rounds: int, workload: Workload, title: str) -> dict[str, list[float]]:
    peers = {
        "Half-Space Trees": loop("half_space_trees"),
        "Random Cut Forest": loop("random_cut_forest"),
        "Quix Streams with Half-Space Trees": quix(),
    }
    subjects = {
        LIMIT: loop("no_model"),
        OURS: worker(),
        EXACTLY_ONCE: worker("--guarantee", "exactly-once"),
        **peers,
    }
    source, rates = lab.filled(workload), {name: [] for name in subjects}
    for number in range(rounds):
        for name in list(subjects)[:: -1 if number % 2 else 1]:
            unmeasured = 4_000 if name in peers else 300_000  # past the growth of the first models
            with lab.running(subjects[name], source, workload.partitions) as subject:
                rates[name].append(drain(subject, unmeasured, workload.count, _SECONDS))
    lab.delete(source)

    ours = median(rates[OURS])
    print_table(
        f"{title}: events a second, in {rounds} rounds",
        ["", "Median", "Lowest", "Highest", "At least once is"],
        [
            [
                name,
                *(f"{pick(one):,.0f}" for pick in (median, min, max)),
                f"{ours / median(one):.2f} times",
            ]
            for name, one in rates.items()
        ],
    )
    return rates
