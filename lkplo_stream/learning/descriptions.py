"""The words and details with which notices describe a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

from lkplo_stream.config import DetectorConfig
from lkplo_stream.fields.inference import Field, listed
from lkplo_stream.learning.refit import Reason
from lkplo_stream.learning.regime import Regime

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
    now = new.pipeline.encoder.fields
    before = old.pipeline.encoder.fields if old else now
    message = _SWAPS[reason]
    for verb, changed in (("takes up", now - before), ("drops", before - now)):
        if changed:
            message += f"; {verb} {listed([fields[field] for field in sorted(changed)])}"
    about = describe_model(new, fields, config)
    return message, {"reason": reason, "previous": old.id if old else None, **about}


def describe_model(
    regime: Regime, fields: Sequence[Field], config: DetectorConfig
) -> dict[str, object]:
    """A notice's details on a model: each field's features, and the settings that it used.

    A setting of `auto` is given as the value that was chosen for it.
    """
    views: dict[str, list[str]] = {}
    for feature in regime.pipeline.encoder.features:
        views.setdefault(fields[feature.field].name, []).append(feature.view)
    model = regime.pipeline.model
    settings = {name: getattr(config, name) for name in _SHOWN} | asdict(model.config)
    settings["n_clusters"] = [len(one.clusters) for one in model.clusterings]
    if model.kernel:
        settings["gamma"] = float(f"{model.kernel.gamma:.4g}")
        settings["n_components"] = len(model.kernel.offset)
    return {"fields": views, "settings": settings}
