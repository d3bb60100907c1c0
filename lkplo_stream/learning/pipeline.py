"""A model, together with the encoder that makes its columns."""

from __future__ import annotations

from dataclasses import dataclass

from lkplo_stream.features.encoder import Encoder
from lkplo_stream.model.model import Model
from lkplo_stream.numerics.arrays import Floats


@dataclass(frozen=True)
class Pipeline:
    """All that it takes to give a row its raw score, before calibration."""

    encoder: Encoder
    model: Model

    def outlyingness(self, rows: Floats) -> Floats:
        return self.model.log_outlyingness(self.encoder.encode(rows))
