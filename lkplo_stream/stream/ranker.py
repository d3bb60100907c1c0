"""A model together with the features it was fitted on: all that it takes to rank a row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.features.encoder import Encoder
from lkplo_stream.features.inference import Field
from lkplo_stream.features.paths import Event
from lkplo_stream.features.rows import VALUES
from lkplo_stream.features.table import column
from lkplo_stream.features.values import category
from lkplo_stream.model.model import Model
from lkplo_stream.stream.incident import Cause

_TOP_CAUSES = 3


@dataclass(frozen=True)
class Ranker:
    encoder: Encoder
    model: Model

    def outlyingness(self, rows: Floats) -> Floats:
        return self.model.log_outlyingness(self.encoder.encode(rows))

    def explain(self, row: Floats, event: Event, fields: Sequence[Field]) -> tuple[Cause, ...]:
        """The fields that make one row odd, in the user's own names and units."""
        features = self.encoder.features
        normal, shares = self.model.expected(self.encoder.encode(row[None])[0])
        owners = np.array([feature.field for feature in features])
        by_field = np.bincount(owners, shares)
        causes = []
        for place in np.argsort(-by_field, kind="stable")[:_TOP_CAUSES]:
            field, share = fields[place], round(float(by_field[place]), 3)
            if share < 0.01 or np.isnan(row[VALUES][place]):
                continue
            if field.use == "category":
                observed = str(category(column([event], field.path)[0]))
                causes.append(Cause(field.name, observed, field.usual, share))
            else:
                oddest = np.where(owners == place, shares, -1).argmax()
                expected = float(f"{features[oddest].expected(row, normal[oddest]):.12g}")
                causes.append(Cause(field.name, float(row[VALUES][place]), expected, share))
        return tuple(causes)
