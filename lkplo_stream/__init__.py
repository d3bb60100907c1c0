"""Anomaly detection with LKPLO, on tables and on streams.

The names exported here are the library's whole public surface. The submodules may change.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lkplo_stream.config import DetectorConfig, ModelConfig
    from lkplo_stream.model.estimator import LKPLO
    from lkplo_stream.stream.batch import Result
    from lkplo_stream.stream.detector import Detector
    from lkplo_stream.stream.river_adapter import RiverDetector

__all__ = ["LKPLO", "Detector", "DetectorConfig", "ModelConfig", "Result", "RiverDetector"]

_HOMES = {
    "LKPLO": "model.estimator",
    "Detector": "stream.detector",
    "DetectorConfig": "config",
    "ModelConfig": "config",
    "Result": "stream.batch",
    "RiverDetector": "stream.river_adapter",
}


def __getattr__(name: str) -> object:
    """Import on first use: scikit-learn and River take seconds, and few callers need both."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
