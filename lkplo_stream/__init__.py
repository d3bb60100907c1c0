"""Anomaly detection with LKPLO, on tables and on streams.

The public surface is the names exported here, and those that `lkplo_stream.config` and
`lkplo_stream.events` export. All other submodules may change.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lkplo_stream.alerts.incident import Contribution, FieldContext, Incident, Pattern
    from lkplo_stream.alerts.tracker import count_incidents
    from lkplo_stream.config import DetectorConfig, ModelConfig
    from lkplo_stream.detector import Detector
    from lkplo_stream.learning.refit import Candidate, RefitRequest
    from lkplo_stream.model.estimator import LKPLO
    from lkplo_stream.notices import Notice
    from lkplo_stream.precompile import compile_kernels
    from lkplo_stream.result import Readings, Result
    from lkplo_stream.river_adapter import RiverDetector
    from lkplo_stream.snapshot.document import Damaged, Document, TooNew
    from lkplo_stream.snapshot.part import Part
    from lkplo_stream.snapshot.restore import RestoreReport
    from lkplo_stream.status import Status
    from lkplo_stream.tuning import tune
    from lkplo_stream.turns import taking_turns

__all__ = [
    "LKPLO",
    "Candidate",
    "Contribution",
    "Damaged",
    "Detector",
    "DetectorConfig",
    "Document",
    "FieldContext",
    "Incident",
    "ModelConfig",
    "Notice",
    "Part",
    "Pattern",
    "Readings",
    "RefitRequest",
    "RestoreReport",
    "Result",
    "RiverDetector",
    "Status",
    "TooNew",
    "compile_kernels",
    "count_incidents",
    "taking_turns",
    "tune",
]

_MODULES = {
    "LKPLO": "model.estimator",
    "Candidate": "learning.refit",
    "Contribution": "alerts.incident",
    "Damaged": "snapshot.document",
    "Detector": "detector",
    "DetectorConfig": "config",
    "Document": "snapshot.document",
    "FieldContext": "alerts.incident",
    "Incident": "alerts.incident",
    "ModelConfig": "config",
    "Notice": "notices",
    "Part": "snapshot.part",
    "Pattern": "alerts.incident",
    "Readings": "result",
    "RefitRequest": "learning.refit",
    "RestoreReport": "snapshot.restore",
    "Result": "result",
    "RiverDetector": "river_adapter",
    "Status": "status",
    "TooNew": "snapshot.document",
    "compile_kernels": "precompile",
    "count_incidents": "alerts.tracker",
    "taking_turns": "turns",
    "tune": "tuning",
}


def __getattr__(name: str) -> object:
    """Import on first use: scikit-learn and River take seconds, and few callers need both."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
