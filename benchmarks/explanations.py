"""How often an alert's first field is the one that was corrupted, on real rows."""

from __future__ import annotations

from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.common import arguments, data_sets, load, print_table
from lkplo_stream import Detector, DetectorConfig
from lkplo_stream.numerics.arrays import Floats

FAULTS = ("Spike", "Small shift", "Unit slip", "Stuck at zero")
SEEDS = range(3)

_CLEAN, _EVERY = 600, 40


def corrupted(value: float, column: Floats, fault: str, rng: np.random.Generator) -> float:
    sigma = rng.choice([-1, 1]) * column.std()
    return {
        "Spike": value + sigma * rng.uniform(6, 20),
        "Small shift": value + sigma * rng.uniform(3, 6),
        "Unit slip": value * 10,
        "Stuck at zero": 0.0,
    }[fault]


def run(path: Path, fault: str, seed: int, alert_rate: float) -> tuple[int, int]:
    """Of the alerts on corrupted rows: how many name the right field first, and how many in all."""
    rows, is_outlier = load(path)
    rows, rng = rows[~is_outlier][:20_000], np.random.default_rng(seed)
    stream, culprits = rows.copy(), {}
    for place in range(_CLEAN, len(rows), _EVERY):
        field = rng.choice(np.flatnonzero(np.ptp(rows, axis=0)))
        stream[place, field] = corrupted(rows[place, field], rows[:, field], fault, rng)
        if stream[place, field] != rows[place, field]:
            culprits[str(place)] = str(field)
    alerts = (
        Detector(DetectorConfig(alert_rate=alert_rate, group_alerts=False, seed=seed))
        .process(stream)
        .incidents
    )
    right = [
        [cause.field for cause in alert.explanation[:1]] == [culprits[alert.id]]
        for alert in alerts
        if alert.id in culprits
    ]
    return sum(right), len(right)


def main() -> None:
    parser = arguments(__doc__, "streams, each with its label last")
    parser.add_argument("--alert-rate", type=float, default=DetectorConfig().alert_rate)
    options = parser.parse_args()
    paths = data_sets(options.data)
    jobs = [
        (path, fault, seed, options.alert_rate)
        for path in paths.values()
        for fault in FAULTS
        for seed in SEEDS
    ]
    with Pool(options.jobs) as pool:
        counts = (
            np.array(pool.starmap(run, jobs)).reshape(len(paths), len(FAULTS), -1, 2).sum(axis=2)
        )
    counts = np.concatenate([counts, counts.sum(axis=0, keepdims=True)])
    counts = np.concatenate([counts, counts.sum(axis=1, keepdims=True)], axis=1)
    print_table(
        "The corrupted field ranks first (alerts on corrupted rows)",
        ["Stream", *FAULTS, "All"],
        (
            [name, *(f"{right / total:.1%} ({total:,})" if total else "-" for right, total in row)]
            for name, row in zip([*paths, "All"], counts, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
