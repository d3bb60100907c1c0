"""Writes one partition's checkpoints, and deletes what no committed one needs."""

from __future__ import annotations

from collections.abc import Callable

from lkplo_stream.snapshot.codec import pack
from lkplo_stream.snapshot.parts import KEY, head_of, parts_of
from lkplo_stream.stream.engine import Engine
from worker.state.lag import Lag
from worker.state.layout import Checkpoint, Keys, Kind, Mark, Progress, new_name, sequence_of
from worker.state.recovery import Recovered

Send = Callable[[bytes, bytes | None, int], None]
"""Takes a record's key, its value or None to delete it, and the input offset that it reflects."""


class Store:
    def __init__(
        self, engine: Engine, keys: Keys, home: int, chunk: int, lag: float, found: Recovered
    ) -> None:
        """`home` is the state topic's partition, and `chunk` the bytes that a record may hold."""
        self._engine = engine
        self._keys, self._home, self._chunk = keys, home, chunk
        self._stored = found.stored
        self._sequence = max(map(sequence_of, found.stored), default=0)
        self._parts = found.checkpoint.parts if found.checkpoint else {}
        self._committed = self._written = found.name
        self._needed = {found.name, *self._copies()}  # by the committed checkpoint
        self._garbage: set[str] = set()
        parts = parts_of(engine)
        whole = self._parts.keys() - (found.restored.damaged_parts if found.restored else set())
        saved = {name: part for name, part in parts.items() if name in whole}
        from_a_file = {} if self._parts else {n: part for n, part in parts.items() if KEY in n}
        self.lag = Lag(lag, saved, from_a_file)

    def write(self, send: Send, progress: Progress, now: float, hurry: bool) -> Mark:
        """Returns what to commit beside the offset, once all that was sent is confirmed."""
        self._sequence, offset = self._sequence + 1, progress.offset
        for name in self._garbage:
            for index in self._stored.pop(name):
                send(self._keys.key(name, index), None, offset)
        self._garbage = set()

        parts = parts_of(self._engine)
        copies = {name: self._parts.get(name, []) for name in parts}
        for name, document in self.lag.pack(parts, now, hurry):
            copies[name] = [self._put(send, "part", document, offset), *copies[name][:1]]
        self._parts = {name: names for name, names in copies.items() if names}

        head, first = head_of(self._engine), self._committed is None
        checkpoint = Checkpoint(**vars(progress), head=head, parts=self._parts, first=first)
        self._written = self._put(send, "checkpoint", pack(checkpoint), offset)
        return Mark(self._home, tuple(filter(None, (self._written, self._committed))))

    def committed(self) -> None:
        """Only now may anything be deleted: a commit that seemed to fail may have gone through."""
        fallback, self._needed = self._needed, {self._written, *self._copies()}
        self._garbage = self._stored.keys() - self._needed - fallback
        self._committed = self._written

    def _copies(self) -> list[str]:
        return [copy for copies in self._parts.values() for copy in copies]

    def _put(self, send: Send, kind: Kind, document: bytearray, offset: int) -> str:
        name, view = new_name(kind, self._sequence), memoryview(document)
        starts = range(0, len(view), self._chunk)
        self._stored[name] = list(range(len(starts)))
        for index, start in enumerate(starts):
            send(self._keys.key(name, index), bytes(view[start : start + self._chunk]), offset)
        return name
