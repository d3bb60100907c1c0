"""The share of normal events flagged, over the share asked for: 1 is right. Synthetic streams."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.common import arguments, print_table
from lkplo_stream import Detector
from lkplo_stream.numerics.arrays import Floats, Mask

EVENTS, SETTLED = 400_000, 5_000
RATES = (0.01, 0.001, 0.0001)

Stream = Callable[[np.random.Generator], Floats]


def groups(rng: np.random.Generator, count: int = 3) -> Floats:
    centres = 5 * rng.normal(size=(count, 6))
    return centres[rng.integers(count, size=EVENTS)] + rng.normal(size=(EVENTS, 6))


STREAMS: dict[str, tuple[Stream, float]] = {  # and the share that is thrown far off
    "Three bell curves": (groups, 0),
    "Twenty bell curves": (lambda rng: groups(rng, 20), 0),
    "Uniform": (lambda rng: rng.random((EVENTS, 2)), 0),
    "Log-normal": (lambda rng: rng.lognormal(0, 1.5, (EVENTS, 3)), 0),
    "Student's t, 2 degrees": (lambda rng: rng.standard_t(2, (EVENTS, 4)), 0),
    "Counts": (lambda rng: rng.poisson(4, (EVENTS, 3)).astype(float), 0),
    "Drifting": (lambda rng: groups(rng) + np.outer(np.arange(EVENTS) / 6_000, np.eye(6)[0]), 0),
    "5% anomalous": (groups, 0.05),
    "15% anomalous": (groups, 0.15),
}


def measure(name: str) -> list[object]:
    rng = np.random.default_rng(0)
    draw, share = STREAMS[name]
    rows = draw(rng)
    planted: Mask = rng.random(EVENTS) < share
    rows[planted] += 15 * rng.normal(size=rows[planted].shape)
    result = Detector().process(rows)
    scores, planted = result.scores[SETTLED:], planted[SETTLED:]
    ratios = [f"{np.mean(scores[~planted] > -np.log10(rate)) / rate:.2f}" for rate in RATES]
    caught = f"{np.mean(scores[planted] > 3):.1%}" if share else ""
    return [name, *ratios, len(set(result.models)) - 2, caught]


def main() -> None:
    with ProcessPoolExecutor(arguments(__doc__).parse_args().jobs) as pool:
        header = ["Stream", *(f"at {rate:g}" for rate in RATES), "Refits", "Caught at 0.001"]
        print_table("Flagged over asked for", header, pool.map(measure, STREAMS))


if __name__ == "__main__":
    main()
