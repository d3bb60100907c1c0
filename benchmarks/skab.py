"""SKAB, a real water pump, under its leaderboard's protocol; and its healthy run with no flags.

A frozen model is trained on each fault file's first 400 rows and tested on the rest. The counts of
all files are added up. Flagging everything would give F1 0.70, so false alarms are reported too.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import arguments, print_table
from lkplo_stream.numerics.arrays import Mask
from worker.cli.score import score_file
from worker.config.settings import Settings

TRAINING, SEEDS = 400, 3


def verdicts(path: Path, window: object, seed: int) -> tuple[Mask, Mask]:
    """Whether each scored row is flagged, and whether it is truly anomalous."""
    protocol = {"warmup": TRAINING, "adapt": "off", "label": "anomaly", "ignore": ["changepoint"]}
    healthy = "anomaly-free" in path.name
    settings = Settings(window=window, seed=seed, **({} if healthy else protocol))
    pairs = [
        (score.anomaly, bool(label))
        for scored in score_file(path, settings, show_progress=False)
        for score, label in zip(scored.scores, scored.labels, strict=True)
        if score.status == "scored"
    ]
    return tuple(np.array(pairs).T)


def main() -> None:
    options = arguments(__doc__, "SKAB's data folder").parse_args()
    healthy = options.data / "anomaly-free" / "anomaly-free.csv"
    faults = sorted(set(options.data.glob("*/*.csv")) - {healthy})
    if not (faults and healthy.exists()):
        sys.exit(f"error: {options.data} is not SKAB's data folder")
    rows = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for window in ("auto", 1):
            figures = []
            for seed in range(SEEDS):
                runs = [pool.submit(verdicts, path, window, seed) for path in (healthy, *faults)]
                flagged, truth = np.hstack([run.result() for run in runs[1:]])
                f1 = 2 * (flagged & truth).sum() / (flagged.sum() + truth.sum())
                figures.append([f1, flagged[~truth].mean(), runs[0].result()[0].mean()])
            f1, false_alarms, on_healthy = np.mean(figures, axis=0)
            rows.append([f"`--window {window}`", f1, f"{false_alarms:.1%}", f"{on_healthy:.1%}"])
    header = ["Setting", "F1", "False alarms", "Healthy run flagged"]
    print_table(f"{len(faults)} fault files, {SEEDS} seeds", header, rows)


if __name__ == "__main__":
    main()
