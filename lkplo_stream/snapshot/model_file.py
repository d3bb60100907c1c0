"""A model file: a head and its parts in one document, without what belonged to the old stream."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lkplo_stream.config import DetectorConfig
from lkplo_stream.snapshot.codec import Damaged, pack, unpack
from lkplo_stream.snapshot.parts import HISTORY, LOOKOUT, Head, head_of, parts_of, prefix
from lkplo_stream.snapshot.restore import Restored, restore
from lkplo_stream.stream.engine import Engine
from lkplo_stream.stream.incidents import Incidents
from lkplo_stream.stream.ledger import Ledger


@dataclass(frozen=True)
class _ModelFile:
    head: Head
    parts: dict[str, bytes]


def save_model(engine: Engine) -> bytes:
    """Ends any sudden change that the engine was following."""
    assert engine.watch
    for learner in engine.watch.fleet.learners():
        learner.change, learner.formers = None, []
    ledger = Ledger(Incidents(engine.config.threshold), watched_from=engine.ledger.watched_from)
    parts = parts_of(engine)
    del parts[prefix(ledger) + HISTORY], parts[prefix(ledger) + LOOKOUT]
    documents = {name: bytes(part.pack()) for name, part in parts.items()}
    return bytes(pack(_ModelFile(replace(head_of(engine), ledger=ledger), documents)))


def load_model(document: bytes, config: DetectorConfig, taken: Sequence[str] = ()) -> Restored:
    """Raises `Damaged` or `TooNew`. If the settings do not suit it, `afresh` says why."""
    saved = unpack(document, _ModelFile)
    copies = {name: [part] for name, part in saved.parts.items()}
    restored = restore(saved.head, copies, config, taken)
    if restored.damage or not (restored.watch or restored.afresh):
        raise Damaged(restored.damage[0] if restored.damage else "it holds no model")
    return restored
