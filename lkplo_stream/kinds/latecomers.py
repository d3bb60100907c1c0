"""Finds the kinds that the warm-up did not show, among the events that fit no model.

Events that have none of the known numbers are a kind as soon as there are a few. A group that only
a category tells apart must first keep coming for a while, or it might be an attack.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lkplo_stream.config import DetectorConfig
from lkplo_stream.events.table import column
from lkplo_stream.events.values import category
from lkplo_stream.fields.batch import Run
from lkplo_stream.fields.inference import Field, Sample, infer
from lkplo_stream.fields.schema import REVIEW, as_event
from lkplo_stream.kinds.discovery import by_count, shapes_of
from lkplo_stream.kinds.markers import Marker
from lkplo_stream.numerics.arrays import Floats, Mask

_STRAYS = 8  # that are looked at together
_MOST_GROUPS = 16
_REVIEWS, _FEWEST_MISFITS = 3, 12  # after the review at which a group was first noticed
_LARGEST_GROUP = 0.2  # of the stream; a larger one is a sudden change


@dataclass
class Group:
    """The events in which one field has one value."""

    text: str
    began: float  # the time of its first misfit
    misfits: int = 0
    events: int = 0
    reviews: int = 0  # that it has lasted; its events are counted from the first
    is_current: bool = True  # it has had a misfit since the last one


@dataclass
class Latecomers:
    strays: list[Sample] = field(default_factory=list)  # with none of the known numbers
    ends_in_stray: bool = False
    rests: bool = False  # until the next review, since the last strays were no kind
    groups: dict[tuple[int, float], Group] = field(default_factory=dict)  # by field and value

    def count(self, fields: Sequence[Field], values: Floats, muted: Mask) -> int:
        """How many events to take: up to the first known one after enough strays."""
        if self.rests:
            return len(values)
        is_stray = _strays(fields, values) & ~muted
        due = np.flatnonzero((len(self.strays) + is_stray.cumsum() >= _STRAYS) & ~is_stray)
        return int(due[0]) + 1 if len(due) else len(values)

    def observe(self, fields: Sequence[Field], run: Run, misfits: Mask) -> None:
        """`misfits` are the run's usable events that were flagged."""
        self._collect_strays(fields, run)
        for (index, code), group in self.groups.items():
            if group.reviews:
                group.events += int(np.count_nonzero(run.values[:, index] == code))
        rows = np.flatnonzero(misfits & ~run.muted[~run.unusable])
        for index in filter(
            lambda index: fields[index].tells_apart, range(len(fields) * misfits.any())
        ):
            found = np.unique(run.values[rows, index], return_index=True, return_counts=True)
            for code, row, count in zip(found[0].tolist(), rows[found[1]], found[2], strict=True):
                if not np.isnan(code):
                    if (index, code) not in self.groups:
                        event = as_event(run.batch.events[run.indices[row]])
                        text = str(category(column([event], fields[index].path)[0]))
                        self.groups[index, code] = Group(text, float(run.times[row]))
                    group = self.groups[index, code]
                    group.misfits, group.is_current = group.misfits + int(count), True

    def other_shapes(self, config: DetectorConfig) -> list[Marker]:
        """After each run. While only strays come, it may be that the fields were renamed."""
        if len(self.strays) < _STRAYS or self.ends_in_stray:
            return []
        strays, self.strays, markers = self.strays, [], []
        shapes = shapes_of(strays, infer(strays, config))
        while paths := by_count(shapes):
            markers.append(Marker(paths[0], None))
            shapes = [one for one in shapes if paths[0] not in one]
        self.rests = not markers
        return markers

    def lasting_group(self, fields: Sequence[Field], now: float, seconds: float) -> list[Marker]:
        """At a review: at most one, since several fields may tell the same group apart."""
        self.rests = False
        kept = [
            (place, one)
            for place, one in self.groups.items()
            if one.is_current
            and 2 * one.misfits >= one.events
            and one.events <= _LARGEST_GROUP * REVIEW * one.reviews
        ]
        kept.sort(key=lambda pair: (-pair[1].reviews, -pair[1].misfits, pair[0]))
        self.groups = dict(kept[:_MOST_GROUPS])
        for (index, _), group in self.groups.items():
            has_lasted = group.reviews >= _REVIEWS and not 0 < now - group.began < 1000 * seconds
            if has_lasted and group.misfits >= _FEWEST_MISFITS:
                self.groups = {}
                return [Marker(fields[index].path, group.text)]
            group.misfits *= group.reviews > 0
            group.reviews, group.is_current = group.reviews + 1, False
        return []

    def _collect_strays(self, fields: Sequence[Field], run: Run) -> None:
        is_stray = run.unusable.copy()
        is_stray[~run.unusable] = _strays(fields, run.values)
        is_stray &= ~run.muted
        self.ends_in_stray = bool(is_stray[-1])
        for index in np.flatnonzero(is_stray)[: (_STRAYS - len(self.strays)) * (not self.rests)]:
            event = as_event(run.batch.events[run.start + int(index)])
            self.strays.append(Sample.of(event, None).bounded())


def _strays(fields: Sequence[Field], values: Floats) -> Mask:
    numbers = [index for index, one in enumerate(fields) if one.use == "number"]
    is_stray = np.isnan(values[:, numbers[0]]) if numbers else np.isnan(values).all(axis=1)
    return np.asarray(
        np.isnan(values[:, numbers]).all(axis=1) & is_stray if is_stray.any() else is_stray
    )
