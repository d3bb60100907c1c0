"""Streams with known answers, and ways to run the product on them."""

import json
import os
import subprocess
import sys
import zlib
from functools import cache
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from lkplo_stream import Detector, DetectorConfig
from lkplo_stream.snapshot.document import FORMAT

ROOT = Path(__file__).parents[1]
LKPLO = [sys.executable, "-m", "worker"]

CENTRES = np.array([[0, 0, 0, 0, 0], [9, -7, 0, 6, 2], [-6, 8, 9, 0, -5]], dtype=float)


def cannot_test(why):
    """Skip loudly; but in CI, which must test everything, fail."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(why)


def blobs(rng, count):
    """Rows from three well-separated groups with unit noise."""
    return CENTRES[rng.integers(3, size=count)] + rng.normal(size=(count, 5))


def scatter(rng, rows, places, distance=30):
    """Throw the rows at `places` that far, each its own way."""
    ways = rng.normal(size=(len(rows[places]), rows.shape[1]))
    rows[places] += distance * ways / np.linalg.norm(ways, axis=1, keepdims=True)


def as_events(rows):
    return [{f"x{i}": value for i, value in enumerate(row)} for row in rows.tolist()]


def detect(events, *, keys=None, times=None, **settings):
    return Detector(DetectorConfig(**settings)).process(events, keys=keys, times=times)


def kinds(result):
    """The learner's notices in short: a swap goes by its reason."""
    notices = (notice for notice in result.notices if notice.kind != "fields")
    return [n.details["reason"] if n.kind == "swapped" else n.kind for n in notices]


def lkplo(*arguments, **options):
    command = [*LKPLO, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def framed(body, version=FORMAT):
    """A snapshot document with a right checksum."""
    content = b"LKPLO\0" + version.to_bytes(2) + body
    return content + zlib.crc32(content).to_bytes(4)


def json_lines(text):
    return [json.loads(line, parse_constant=_refuse) for line in text.splitlines()]


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@cache
def _validators(name):
    folders = [*ROOT.glob("tests/released/schemas*"), ROOT / "docs" / "schemas"]
    *released, current = (json.loads((one / f"{name}.json").read_text()) for one in folders)
    # Users are told to expect new fields; we are held to documenting each.
    schemas = *released, {**current, "additionalProperties": False}
    return [jsonschema.Draft202012Validator(schema) for schema in schemas]


def check_schema(name, records):
    """Against the JSON Schema as it was released, and as it is now."""
    assert records
    for validator in _validators(name):
        for record in records:
            validator.validate(record)


def shuttle_path():
    from river.datasets import Shuttle

    return Shuttle().path


def shuttle_labels():
    return np.loadtxt(shuttle_path(), delimiter=",", skiprows=1)[:, -1].astype(bool)
