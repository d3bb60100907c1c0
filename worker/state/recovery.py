"""From the records of a state topic to the state to go on with. Touches no Kafka."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from lkplo_stream.config import DetectorConfig
from lkplo_stream.snapshot.codec import Damaged, check, unpack
from lkplo_stream.snapshot.restore import Restored, restore
from lkplo_stream.stream.incidents import Incidents
from lkplo_stream.stream.ledger import Ledger
from worker.state.layout import Checkpoint, Keys, Mark, sequence_of

Chunks = dict[str, dict[int, bytes]]
"""Each document's records by their index."""


@dataclass
class Recovered:
    stored: dict[str, list[int]] = field(default_factory=dict)  # all documents, with their chunks
    name: str | None = None  # of the checkpoint
    checkpoint: Checkpoint | None = None
    restored: Restored | None = None  # None if there is no state, and never was

    def start_from(self, model: Restored) -> None:
        """In place of what was learned, if anything was. The incidents and orders carry on."""
        if earlier := self.restored:
            model.damage, model.changed = earlier.damage, earlier.changed
            model.afresh = earlier.afresh
            model.ledger = replace(earlier.ledger, warmup=[])
        if self.checkpoint:
            self.checkpoint.parts = {}
        self.restored = model


def gather(records: Iterable[tuple[bytes | None, bytes | None]], keys: Keys) -> Chunks:
    """What compaction would leave of one input partition's records."""
    chunks: Chunks = {}
    for key, value in records:
        if place := keys.parse(key):
            name, index = place
            if value is not None:
                chunks.setdefault(name, {})[index] = value
            elif name in chunks and chunks[name].pop(index, None) is not None and not chunks[name]:
                del chunks[name]
    return chunks


def recover(
    chunks: Chunks,
    mark: Mark | None,
    config: DetectorConfig,
    roles: Mapping[str, str] | None = None,
) -> Recovered:
    """Raises `TooNew` if any document is, so that an older worker deletes none of them."""
    stored = {name: list(own) for name, own in chunks.items()}
    documents = {name: b"".join(own[i] for i in sorted(own)) for name, own in chunks.items()}
    for document in documents.values():
        with suppress(Damaged):
            check(document)

    named = mark.checkpoints if mark else ()
    others = (name for name in documents if name.startswith("checkpoint") and name not in named)
    damage = []
    for name in (*named, *sorted(others, key=sequence_of, reverse=True)):
        try:
            checkpoint = unpack(documents.get(name, b""), Checkpoint)
        except Damaged as error:
            damage.append(f"{name} was passed over: {error}")
            continue
        if checkpoint.first and mark is None:
            continue  # its writer died before the commit
        copies = {
            part: [documents.get(copy, b"") for copy in names]
            for part, names in checkpoint.parts.items()
        }
        now = dict(roles or {})
        restored = restore(checkpoint.head, copies, config, list(now.values()))
        then = now if checkpoint.roles is None else checkpoint.roles
        restored.changed += sorted({name for name, _ in now.items() ^ then.items()})
        restored.damage[:0] = damage
        return Recovered(stored, name, checkpoint, restored)
    if mark is None:
        return Recovered(stored)
    ledger, why = Ledger(Incidents(config.threshold)), "no whole checkpoint is left"
    return Recovered(stored, restored=Restored(ledger, damage=damage, afresh=why))
