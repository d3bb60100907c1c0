"""`lkplo score` on a million rows, beside pandas reading them and writing as many JSON lines."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.speed.lab import plain_install
from benchmarks.speed.workloads import readings

_ROWS, _WIDTHS = 1_000_000, (3, 16)

_PANDAS = """
import sys, pandas
table = pandas.read_csv(sys.argv[1])
scores = {"v": 1, "id": table.index.astype(str), "key": None, "ts": 1767225600000 + table.index}
scores |= {"status": "scored", "score": table["f0"], "anomaly": False, "model": "0123456789ab"}
pandas.DataFrame(scores).to_json(sys.stdout, orient="records", lines=True)
"""


def measure(rounds: int) -> None:
    commands = ([plain_install(), "-m", "worker", "score"], [sys.executable, "-c", _PANDAS])
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for width in _WIDTHS:
            table = pd.DataFrame(readings(_ROWS, width)).add_prefix("f")
            table.insert(0, "time", np.datetime64("2026-01-01T00:00:00") + np.arange(_ROWS))
            table.to_csv(path := Path(folder, "readings.csv"), index=False)
            laps = [[_seconds([*one, str(path)]) for one in commands] for _ in range(rounds)]
            ours, theirs = map(median, zip(*laps, strict=True))
            results.append([f"A time and {width} numbers", ours, theirs, ours / theirs])
    print_table("Seconds for a million rows", ["", "`lkplo score`", "pandas", "Times"], results)


def _seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began
