"""One "false alarm" on a harmless pattern: its repeats that go quiet, and the real faults found.

Each stream is a pump with two linked fields: as a series with a daily rhythm, or as independent
events. It is scored with and without the answer. The real faults are of other kinds, or of the same
kind and two to four times as large. Repeats that would not have alerted anyway do not count.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.common import arguments, print_table
from lkplo_stream import Detector
from lkplo_stream.numerics.arrays import Floats

FIELDS = ("heat", "flow", "pressure", "hum")
EVENTS, CALM, GAP, SEEDS = 30_000, 5_000, 500, 6
Fault = Callable[[Floats, float], None]


def _shift(length: int, *sizes: float) -> tuple[int, Fault]:
    def change(rows: Floats, times: float) -> None:
        rows += times * np.array(sizes)

    return length, change


def _ramp(rows: Floats, times: float) -> None:
    rows[:, 0] += times * 16 * np.sin(np.linspace(0.2, np.pi - 0.2, len(rows)))


def _freeze(rows: Floats, _: float) -> None:
    rows[:, 3] = rows[0, 3]


HARMLESS = {  # in the fields' noise
    "A spike": _shift(1, 14, 0, 0, 0),
    "A dip of 6 events": _shift(6, 0, 0, 0, -10),
    "A spike in three fields": _shift(2, 10, 14, 14, 0),
    "A hump of 20 events": (20, _ramp),
    "Another mode for 40 events": _shift(40, -12, 0, 0, 9),
    "Two fields come apart": _shift(3, 0, 11, -11, 0),
}
OTHERS = [
    _shift(1, -14, 0, 0, 0),
    _shift(1, 0, 0, 0, 12),
    _shift(10, 0, -20, 0, 0),
    _shift(5, 0, 0, 18, 0),
    _shift(4, 12, 0, 0, 12),
    (20, _freeze),
]


def one_stream(name: str, seed: int, events: int = EVENTS) -> np.ndarray:
    """Repeats, those that alert without and with the answer; and likewise the real faults."""
    rng, minutes = np.random.default_rng(seed), np.arange(events)
    rows, is_series = rng.normal(size=(events, 4)), seed % 2 == 0
    rows[:, 0] += is_series * 6 * np.sin(2 * np.pi * minutes / 1_440)
    rows[:, 1:3] += 4 * rng.normal(size=(events, 1))
    spans: dict[bool, list[slice]] = {True: [], False: []}
    for number, start in enumerate(range(CALM, events - GAP, GAP)):
        is_harmless, is_larger = number % 2 == 0, number % 4 == 1
        length, change = (
            HARMLESS[name] if is_harmless or is_larger else OTHERS[rng.integers(len(OTHERS))]
        )
        at = start + rng.integers(GAP // 2)
        change(rows[at : at + length], rng.uniform(2, 4) if is_larger else rng.uniform(0.85, 1.15))
        spans[is_harmless].append(slice(at, at + length + 5))
    stream = [dict(zip(FIELDS, row, strict=True)) for row in (50 + rows).tolist()]
    times = 1.8e12 + 60_000 * minutes if is_series else np.full(events, np.nan)
    detector, done, incidents = Detector(), 0, []
    for span in spans[True]:  # until the pattern first alerts
        result, done = (
            detector.process(stream[done : span.stop], times=times[done : span.stop]),
            span.stop,
        )
        if incidents := [one for one in result.incidents if span.start <= int(one.ids[-1])]:
            break
    else:
        return np.zeros((2, 3), int)
    answered = Detector.from_bytes(detector.to_bytes())
    answered.control("false-alarm", incident=incidents[-1])
    flags = [
        np.r_[np.zeros(done), one.process(stream[done:], times=times[done:]).anomalies]
        for one in (detector, answered)
    ]
    later = [[one for one in spans[kind] if one.start >= done] for kind in (True, False)]
    return np.array(
        [[len(own), *(sum(one[span].any() for span in own) for one in flags)] for own in later]
    )


def main() -> None:
    options = arguments(__doc__).parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        counts = list(pool.map(one_stream, *zip(*product(HARMLESS, range(SEEDS)), strict=True)))
    totals = np.reshape(counts, (len(HARMLESS), SEEDS, 2, 3)).sum(axis=1)
    rows = []
    for name, (repeats, faults) in zip(
        [*HARMLESS, "All"], [*totals, totals.sum(axis=0)], strict=True
    ):
        quiet = f"{1 - repeats[2] / repeats[1]:.1%} of {repeats[1]}"
        rows.append([name, quiet, *(f"{found / faults[0]:.1%}" for found in faults[1:])])
    header = ["Harmless pattern", "Repeats now quiet", "Faults found before", "After"]
    print_table(f"{SEEDS} streams each, and {faults[0]} faults in all", header, rows)


if __name__ == "__main__":
    main()
