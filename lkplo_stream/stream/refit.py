"""A refit as a pure function, so that it can run in line or in another process."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lkplo_stream.arrays import Floats
from lkplo_stream.config import ModelConfig
from lkplo_stream.model.fitting import fit_model
from lkplo_stream.model.gaps import fill_gaps
from lkplo_stream.model.model import Model
from lkplo_stream.stream import gate

Reason = Literal["warmup", "growth", "drift", "adopted", "recalled"]


@dataclass(frozen=True)
class RefitRequest:
    reason: Reason
    rows: Floats  # (n, d) to fit on
    held_out: Floats  # (h, d) to check and calibrate on, oldest first
    serving: Model | None
    config: ModelConfig
    seed: int


@dataclass(frozen=True)
class Candidate:
    id: str
    model: Model
    held_out_raw: Floats  # (h,) its outlyingness of the held-out rows
    objection: str | None  # why it must not serve


def fit_candidate(request: RefitRequest) -> Candidate:
    rng = np.random.default_rng(request.seed)
    pilot = None if request.reason == "adopted" else request.serving  # it knows no such rows
    model = fit_model(fill_gaps(request.rows, rng), request.config, rng, pilot)
    content = request.rows.tobytes() + repr((request.seed, request.config)).encode()
    return Candidate(
        id=hashlib.sha256(content).hexdigest()[:12],
        model=model,
        held_out_raw=model.outlyingness(request.held_out),
        objection=gate.objection(model, request.serving, request.held_out, rng),
    )
