"""What the learner did, and why."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from lkplo_stream.features.inference import Field
from lkplo_stream.stream.refit import Reason
from lkplo_stream.stream.regime import Regime

Kind = Literal[
    "swapped",
    "refused",
    "failed",
    "drift",
    "change",
    "held",
    "passed",
    "fields",
    "evicted",
    "restored",
]


@dataclass(frozen=True)
class Notice:
    kind: Kind
    message: str
    model: str | None  # the model that serves from here on
    key: str | None  # whose model it is about; None for the partition's
    details: Mapping[str, object]
    position: int = 0  # how many events the detector had taken
    time: int | None = None  # of the latest event, in epoch milliseconds


_SWAPS: dict[Reason, str] = {
    "warmup": "first model, from the warm-up",
    "growth": "new model, from more events",
    "drift": "new model, after a drift",
    "fields": "new model, for other fields",
    "settings": "new model, with the changed settings",
    "adopted": "new model: the change lasted and is the new normal",
    "recalled": "an earlier normal is back, and so is its model",
}


def describe_swap(
    reason: Reason, new: Regime, old: Regime | None, fields: Sequence[Field]
) -> tuple[str, dict[str, object]]:
    """A swap's message and details."""
    now = new.ranker.encoder.fields
    before = old.ranker.encoder.fields if old else now
    message = _SWAPS[reason]
    for verb, changed in (("takes up", now - before), ("drops", before - now)):
        if changed:
            message += f"; {verb} {listed([fields[field] for field in sorted(changed)])}"
    views: dict[str, list[str]] = {}
    for feature in new.ranker.encoder.features:
        views.setdefault(fields[feature.field].name, []).append(feature.view)
    return message, {"reason": reason, "previous": old.id if old else None, "fields": views}


def describe_fields(what: str, fields: Sequence[Field]) -> tuple[str, dict[str, object]]:
    """The message and details of decisions on fields."""
    titles = {"number": "numbers", "category": "categories", "ignored": "ignored"}
    groups = {title: [one for one in fields if one.use == use] for use, title in titles.items()}
    summary = "; ".join(f"{title} {listed(group)}" for title, group in groups.items() if group)
    decisions = [{"field": one.name, "use": one.use, "why": one.why} for one in fields]
    return f"{what}: {summary}", {"decisions": decisions}


def listed(fields: Sequence[Field]) -> str:
    more = f" and {len(fields) - 9} more" if len(fields) > 9 else ""
    return ", ".join(field.name for field in fields[:9]) + more
