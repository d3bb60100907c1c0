"""Cuts a warm-up short, with the help of detectors that watch other parts of the stream."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from lkplo_stream.detector import scoring, warmup
from lkplo_stream.detector.result import ResultBuilder
from lkplo_stream.fields.batch import Batch, Events
from lkplo_stream.judge.score import OUTLIER
from lkplo_stream.snapshot import file
from lkplo_stream.state.state import State
from lkplo_stream.state.substream import Substream

_SUITED = 0.75  # a sibling's model must find this share of the warm-up's events normal


def start_from(state: State, siblings: Sequence[State], out: ResultBuilder) -> list[Substream]:
    """Copy a sibling's model if one suits, or else pool the siblings' warm-ups.

    Returns the substreams whose warm-up has ended, each of which then needs its first model.
    """
    if state.has_learned or not state.main.warmup:
        return []
    own = _events_so_far(state)
    for sibling in (one for one in siblings if one.busiest.regime and not one.waiting):
        if np.mean(scoring.preview(sibling, own) <= OUTLIER) >= _SUITED:
            out.add_notices(state.main, file.copy_model(sibling, state))
            return []
    pool = [event for one in siblings for event in one.main.warmup]
    if len(pool) < state.main.warmup_left or any(one.has_learned for one in siblings):
        return []
    state.main.warmup = sorted(pool + state.main.warmup, key=itemgetter(1))
    return warmup.end_if_due(state, state.main, out)


def _events_so_far(state: State) -> Batch:
    samples, times = zip(*state.main.warmup, strict=True)
    dicts = [one.as_event() for one in samples]
    events: Events = dicts
    if state.event_form != "dicts":  # rows are kept as samples, without their gaps
        columns = range(int(str(state.event_form).split()[2]))
        events = np.array([[one.get(column, np.nan) for column in columns] for one in dicts])
    return Batch.of(events, [one.key for one in samples], times)
