"""Holds more than memory may, in a temporary file; and sorts with the help of one."""

from __future__ import annotations

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Generic, Self, TypeVar

from worker.errors import Failure

T = TypeVar("T")

_IN_MEMORY = 2**24  # bytes, before a file is made
_SHELF = 50_000  # items that are sorted in memory at once


class Spool(Generic[T]):
    """Items on numbered shelves. It holds copies, so the originals may change afterwards."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self.shelves: defaultdict[int, list[int]] = defaultdict(list)  # where each item begins

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, item: T, shelf: int = 0) -> None:
        self.shelves[shelf].append(self._file.seek(0, 2))
        try:
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            cause = f"{error.strerror}; TMPDIR names another folder"
            raise Failure(f"cannot write a temporary file: {cause}") from None

    def read(self, shelf: int = 0) -> Iterator[T]:
        for start in self.shelves[shelf]:
            self._file.seek(start)
            yield pickle.load(self._file)


class UntilFailure(Generic[T]):
    """Items up to a `Failure`, which is kept: what was read before the damage still counts."""

    def __init__(self, items: Iterable[T]) -> None:
        self._items = items
        self._failure: Failure | None = None

    def __iter__(self) -> Iterator[T]:
        try:
            yield from self._items
        except Failure as failure:
            self._failure = failure

    def check(self) -> None:
        if self._failure:
            raise self._failure


def by_rank(batches: Iterable[tuple[Sequence[int], Sequence[T]]], size: int) -> Iterator[list[T]]:
    """All the items in the order of their ranks, which count from 0, in batches of that size."""
    with Spool[list[tuple[int, T]]]() as spool:
        for ranks, items in (whole := UntilFailure(batches)):
            by_shelf: defaultdict[int, list[tuple[int, T]]] = defaultdict(list)
            for pair in zip(ranks, items, strict=True):
                by_shelf[pair[0] // _SHELF].append(pair)
            for shelf, pairs in by_shelf.items():
                spool.add(pairs, shelf)
        for shelf in sorted(spool.shelves):
            pairs = sorted((pair for some in spool.read(shelf) for pair in some), key=itemgetter(0))
            for start in range(0, len(pairs), size):
                yield [item for _, item in pairs[start : start + size]]
    whole.check()
