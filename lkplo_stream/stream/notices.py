"""What the learner did, and why."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Literal

from lkplo_stream.config import DetectorConfig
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
    "control",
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


_SHOWN = ("alert_rate", "adapt", "window", "reservoir", "model_per", "seed")
_SWAPS: dict[Reason, str] = {
    "warmup": "first model, from the warm-up",
    "growth": "new model, from more events",
    "drift": "new model, after a drift",
    "fields": "new model, for other fields",
    "settings": "new model, with the changed settings",
    "requested": "new model, as the operator asked",
    "rollback": "an earlier model is back, as the operator asked",
    "adopted": "new model: the change lasted and is the new normal",
    "recalled": "an earlier normal is back, and so is its model",
}


def describe_swap(
    reason: Reason, new: Regime, old: Regime | None, fields: Sequence[Field], config: DetectorConfig
) -> tuple[str, dict[str, object]]:
    """A swap's message and details."""
    now = new.ranker.encoder.fields
    before = old.ranker.encoder.fields if old else now
    message = _SWAPS[reason]
    for verb, changed in (("takes up", now - before), ("drops", before - now)):
        if changed:
            message += f"; {verb} {listed([fields[field] for field in sorted(changed)])}"
    about = describe_model(new, fields, config)
    return message, {"reason": reason, "previous": old.id if old else None, **about}


def describe_model(
    regime: Regime, fields: Sequence[Field], config: DetectorConfig
) -> dict[str, object]:
    """The views that it takes of each field, and its settings with what `auto` came to."""
    views: dict[str, list[str]] = {}
    for feature in regime.ranker.encoder.features:
        views.setdefault(fields[feature.field].name, []).append(feature.view)
    model = regime.ranker.model
    settings = {name: getattr(config, name) for name in _SHOWN} | asdict(model.config)
    settings["n_clusters"] = [len(one.clusters) for one in model.clusterings]
    if model.kernel:
        settings["gamma"] = float(f"{model.kernel.gamma:.4g}")
        settings["n_components"] = len(model.kernel.offset)
    return {"fields": views, "settings": settings}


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
