"""Gathers the events before a first model, and ends the warm-up."""

from __future__ import annotations

from lkplo_stream.detector.result import ResultBuilder
from lkplo_stream.events.paths import dotted
from lkplo_stream.fields.batch import Batch
from lkplo_stream.fields.inference import Sample, describe_fields
from lkplo_stream.fields.schema import as_event
from lkplo_stream.state.state import State
from lkplo_stream.state.substream import Substream


def gather(state: State, substream: Substream, batch: Batch, start: int, out: ResultBuilder) -> int:
    """Take events until there are enough. Returns the index of the first that is left."""
    index = start
    while index < len(batch):
        sample = Sample.of(as_event(batch.events[index]), batch.keys[index])
        out.move_to(index)
        if rejection := substream.rejection(sample):
            out.reject(index, rejection)
        elif not state.incidents.mutes.covers(sample.key):
            substream.warmup.append((sample, batch.times[index]))
        index += 1
        if substream.warmup_left <= 0 and not rejection:
            break
    return index


def end_if_due(state: State, substream: Substream, out: ResultBuilder) -> list[Substream]:
    """End the warm-up if it has enough events, splitting it by kind if there are several.

    Returns the substreams whose warm-up has ended, each of which then needs its first model.
    """
    if substream.warmup_left > 0:
        return []
    due = [substream]
    if substream is state.main and state.split_warmup():
        by = f"by {dotted(state.named_by)}" if state.named_by else "by their fields"
        labels = [one.label for one in state.kinds.values()]
        message = f"events are of several kinds, told apart {by}; each is judged by itself"
        out.notify(state.main, "fields", message, kinds=labels)
        due = [one for one in state.substreams if one.warmup_left <= 0]
    for one in due:
        learned = one.end_warmup(out.position, state.named_by)
        state.give_up_normals(one)
        message, details = describe_fields("fields", learned.schema.decided_at_first)
        out.notify(one, "fields", message, **details)
    return due
