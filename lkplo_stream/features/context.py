"""The fields to which the baselines add something: a rhythm, or a level for each key."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lkplo_stream.features.rows import FOR_KEY, UNEXPLAINED, VALUES
from lkplo_stream.numerics.arrays import Floats

FAR = 5
"""Spreads from a key's level."""

_LATEST_ROWS = 256  # enough to fit on
_MOST = 0.75  # of a field's values
_MOST_FAR = 0.1  # of them, while keys are still shifting


class Counts(NamedTuple):
    """For each field, how many rows have each of these."""

    values: list[int]
    rhythmic: list[int]
    keyed: list[int]
    far: list[int]

    @classmethod
    def of(cls, rows: Floats) -> Counts:
        known = (~np.isnan(rows[:, kind]) for kind in (VALUES, UNEXPLAINED, FOR_KEY))
        return cls(*(one.sum(axis=0).tolist() for one in (*known, np.abs(rows[:, FOR_KEY]) > FAR)))


class Context(NamedTuple):
    rhythmic: set[int]
    keyed: set[int]

    @classmethod
    def of(cls, rows: Floats, is_one_key: bool) -> Context:
        """Going by the latest rows, which must come last."""
        return cls.counted(Counts.of(rows[-_LATEST_ROWS:]), is_one_key)

    @classmethod
    def counted(cls, counts: Counts, is_one_key: bool) -> Context:
        context = cls(set(), set())
        for field, (values, rhythmic, keyed, far) in enumerate(zip(*counts, strict=True)):
            if rhythmic > _MOST * values:
                context.rhythmic.add(field)
            if keyed > _MOST * values and far < _MOST_FAR * values and not is_one_key:
                context.keyed.add(field)
        return context
