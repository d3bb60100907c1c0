"""What marks an event as being of a kind."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from lkplo_stream.events.paths import Event, Path, dotted
from lkplo_stream.events.table import column
from lkplo_stream.events.values import canonical, canonicals, category, is_missing

MAX_KINDS = 64
"""Each has a model of its own. Events of further kinds stay with those that have none."""


class Marker(NamedTuple):
    """An event is of this kind if it has this value at `path`. A value of None stands for any."""

    path: Path
    value: str | None

    @property
    def label(self) -> str:
        name = dotted(self.path)
        return f"with {name}" if self.value is None else f"{name}={self.value}"


def sort_by_kind(
    events: Sequence[Event], named_by: Path | None, known: Collection[Marker]
) -> dict[Marker | None, list[int]]:
    """Each kind's indices, in the order in which the kinds first come. None is for the rest.

    Every value of the field `named_by` is a kind, while there is room. Of the other markers, the
    first that fits counts.
    """
    kinds: list[Marker | None] = [None] * len(events)
    if named_by is not None:
        values = column(events, named_by)
        names, room = canonicals(values), MAX_KINDS - len(known)
        markers = {canonical(one.value): one for one in known if one.path == named_by}
        for name in filter(None, dict.fromkeys(names)):
            if name not in markers and room > 0:  # the kind keeps the first spelling of its name
                room -= 1
                markers[name] = Marker(named_by, category(values[names.index(name)]))
        kinds = list(map(markers.get, names))
    for marker in known:
        if marker.path != named_by:
            values = column(events, marker.path)
            if marker.value is None:
                fits = [one is not None and not is_missing(one) for one in values]
            else:
                wanted = canonical(marker.value)
                fits = [one == wanted for one in canonicals(values)]
            kinds = [
                kind or (marker if fit else None) for kind, fit in zip(kinds, fits, strict=True)
            ]
    indices: defaultdict[Marker | None, list[int]] = defaultdict(list)
    for index, kind in enumerate(kinds):
        indices[kind].append(index)
    return indices
