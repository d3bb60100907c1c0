"""What the benchmarks share: their arguments, their data and their tables."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from lkplo_stream.numerics.arrays import Floats, Mask


def arguments(description: str | None, data: str | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("--data", type=Path, required=True, metavar="DIR", help=data)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    return parser


def data_sets(folder: Path) -> dict[str, Path]:
    paths = sorted([*folder.glob("*.csv"), *folder.glob("*.csv.gz")])
    if not paths:
        sys.exit(f"error: no .csv or .csv.gz file in {folder}")
    return {path.name.partition(".")[0]: path for path in paths}


@cache
def load(path: Path) -> tuple[Floats, Mask]:
    """A table with a header, whose last column is 1 for an outlier."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1] == 1


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    print(f"\n{title}\n")
    for cells in (header, ["---"] + ["---:"] * (len(header) - 1), *rows):
        texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
        print(f"| {' | '.join(texts)} |")
