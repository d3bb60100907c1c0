"""Parquet, with the `parquet` extra."""

from __future__ import annotations

import io
from collections.abc import Iterator

from worker.errors import Failure
from worker.ingest.decode import Record, from_typed

_BATCH = 4_096  # rows


def read_parquet(stream: io.BufferedReader, name: str) -> Iterator[tuple[int, Record]]:
    """Each row with its number."""
    if not stream.seekable():
        raise Failure(f"{name} is Parquet, which cannot be read from a pipe; name the file")
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise Failure(f"{name} is Parquet: install lkplo-stream with its parquet extra") from None
    try:
        batches = ParquetFile(stream).iter_batches(_BATCH)
        yield from enumerate((from_typed(row) for one in batches for row in one.to_pylist()), 1)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise Failure(f"cannot read {name}: {error}") from None
