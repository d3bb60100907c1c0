"""The dashboard under a flood of scores, asked for its view each second as the page does."""

from __future__ import annotations

import json
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from urllib.request import urlopen

import numpy as np

from benchmarks.common import print_table
from benchmarks.speed.lab import Lab, pace, plain_install
from deploy.kafka.local_kafka import free_port
from worker.records import Score, encode

_RATE, _KEYS, _SECONDS = 50_000, 10_000, 20
_PARTITIONS = 4


def measure(lab: Lab) -> None:
    port = free_port()

    def command(address: str, _: str, prefix: str) -> list[str]:
        flags = ("--bootstrap-servers", address, "--prefix", prefix, "--http-port", str(port))
        return [plain_install(), "-m", "worker", "dashboard", *flags]

    def look() -> tuple[int, float]:
        """The scores that it has read, and the milliseconds that it took to answer."""
        began = time.monotonic()
        with urlopen(f"http://127.0.0.1:{port}/api/board") as answer:
            return json.load(answer)["scored"], 1000 * (time.monotonic() - began)

    scores, producer, rows = cycle(_scores()), lab.producer(), []
    with lab.running(command, "", _PARTITIONS) as subject, ThreadPoolExecutor(1) as feeder:
        subject.rest()
        for stretch in (1, 2, 3):
            feeding = feeder.submit(pace, producer, subject.scores, scores, _RATE, _SECONDS)
            before, behind, waits = subject.cpu_seconds(), [], []
            while not feeding.done():
                time.sleep(1)
                published, (read, wait) = subject.published(), look()
                behind.append(max(published - read, 0) / _RATE)
                waits.append(wait)
            share = (subject.cpu_seconds() - before) / len(waits)
            figures = f"{max(behind):.1f}", f"{np.median(waits):.0f}", f"{max(waits):.0f}"
            sent = f"{stretch * feeding.result():,}"
            rows.append([sent, *figures, f"{share:.0%}", f"{subject.megabytes():.0f}"])
    print_table(
        f"The dashboard at {_RATE:,} scores a second over {_KEYS:,} keys",
        ["Scores", "Most seconds behind", "Median answer, ms", "Longest", "Of a core", "MB"],
        rows,
    )


def _scores() -> list[tuple[bytes, bytes]]:
    values = -np.log10(np.random.default_rng(0).random(25 * _KEYS)).round(4)
    scores = (
        Score(1, f"events:0:{i}", f"device-{i % _KEYS}", 0, "scored", one, one > 3, "0123456789ab")
        for i, one in enumerate(values.tolist())
    )
    return [(score.key.encode(), encode(score)) for score in scores]
