"""A whole state in one document: what `Detector.to_bytes` returns, and `lkplo fit` writes."""

from __future__ import annotations

from collections.abc import Sequence

from lkplo_stream.config import DetectorConfig
from lkplo_stream.learning.notices import Notice
from lkplo_stream.snapshot import save, stored
from lkplo_stream.snapshot.codec import decode, encode
from lkplo_stream.snapshot.document import Damaged
from lkplo_stream.snapshot.restore import RestoreReport, restore
from lkplo_stream.state.state import State


def to_bytes(state: State, model_only: bool) -> bytes:
    """Encode the state, and open the result once, so that an unreadable file is never returned."""
    if model_only and state.busiest.regime is None:
        raise ValueError("there is no model yet to save")
    try:
        data = _encode(state)
        copy, _ = from_bytes(data, None)
    except (Damaged, TypeError, OverflowError) as error:
        raise ValueError(
            f"cannot save a key that is not text or a whole number, or a tag that is not "
            f"bytes: {error}"
        ) from None
    if not model_only:
        return data
    alone = State.new(copy.config)
    _move_model(copy, alone)
    return _encode(alone)


def from_bytes(
    data: bytes, config: DetectorConfig | None, withheld: Sequence[str] = ()
) -> tuple[State, RestoreReport]:
    """Open a file. Raises `Damaged` if any part of it is damaged.

    If the settings do not suit what it has learned, the report's `afresh` says why.
    """
    saved = decode(data, stored.File)
    copies = {name: [part] for name, part in saved.parts.items()}
    state, report = restore(saved.head, copies, config, withheld)
    if report.damage:
        raise Damaged(report.damage[0])
    return state, report


def start_from(model: bytes, state: State, report: RestoreReport, withheld: Sequence[str]) -> None:
    """Give a state that has learned nothing a file's models. Its incidents and freeze carry on."""
    saved, found = from_bytes(model, state.config, withheld)
    if found.afresh:
        raise ValueError(found.afresh)
    if saved.busiest.regime is None:
        raise Damaged("it holds no model")
    _move_model(saved, state)
    report.changed, report.from_model = report.changed or found.changed, True


def copy_model(source: State, target: State) -> Notice:
    """Give a state that has learned nothing another's shared models, without its keys."""
    parts = save.parts(source, for_file=True).items()
    copies = {
        name: [part.to_bytes()]
        for name, part in parts
        if not part.per_key or name.endswith(f"/{save.PROFILE}0")
    }
    copy, _ = restore(save.head(source), copies, target.config)
    _move_model(copy, target)
    return RestoreReport(target).notice("the model of another partition")


def _move_model(source: State, target: State) -> None:
    """Hand what the source has learned to the target, without what is tied to its stream."""
    for one in source.substreams:
        own = target.substream(one.marker)
        own.learned, own.warmup = one.learned, one.warmup if one.marker else []
        if own.learned:
            own.learned.forget_stream()
            own.spread_freeze()
            target.give_up_normals(own)
    target.named_by, target.event_form = source.named_by, target.event_form or source.event_form


def _encode(state: State) -> bytes:
    parts = {name: part.to_bytes() for name, part in save.parts(state, for_file=True).items()}
    return encode(stored.File(save.head(state), parts))
