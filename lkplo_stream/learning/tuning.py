"""Model settings for a stream, found from labelled events."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lkplo_stream.config import DetectorConfig
from lkplo_stream.events.paths import Event
from lkplo_stream.features.context import Context
from lkplo_stream.features.encoder import fit_encoder
from lkplo_stream.features.rows import without_past
from lkplo_stream.fields.inference import Sample
from lkplo_stream.fields.schema import Schema
from lkplo_stream.model.gaps import fill_gaps
from lkplo_stream.numerics.arrays import Floats, sample

_FEWEST = 4  # the fewest events of each class, so that a quarter of them is at least one


@dataclass(frozen=True)
class Tuned:
    settings: dict[str, Any]  # empty if no trial beat the settings given
    auc: float
    untuned_auc: float


def tune(
    events: Sequence[Event],
    labels: Sequence[bool],
    config: DetectorConfig,
    trials: int,
    on_trial: Callable[[float], None] = lambda best_auc: None,
) -> Tuned:
    """Search for the `ModelConfig` settings that rank the labelled anomalies highest.

    It fits as a detector would: on a reservoir's worth of rows, with the anomalies left in. The
    events are taken as independent, since they are shuffled into training and validation.
    """
    samples = [Sample.of(event, None) for event in events]
    usable = [index for index, one in enumerate(samples) if not one.rejection(config)]
    samples, is_outlier = [samples[index] for index in usable], np.array(labels, dtype=bool)[usable]
    anomalies, normal = int(is_outlier.sum()), len(is_outlier) - int(is_outlier.sum())
    if min(anomalies, normal) < _FEWEST:
        raise ValueError(
            f"tuning needs at least {_FEWEST} usable events of each kind; "
            f"there are {anomalies} anomalous and {normal} normal"
        )
    from lkplo_stream.model import tuning  # needs Optuna, which is an extra

    schema = Schema.inferred(samples, replace(config, window=1))
    values = schema.read_samples(samples)
    rows = without_past(values)
    present = np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()
    encoder = fit_encoder(rows, schema.used, present, Context(set(), set()), window=1)
    rows = encoder.encode(rows, fitted=True)
    rows = fill_gaps(rows, np.random.default_rng(config.seed))
    fit_and_rank = tuning.fit_and_score_for(config.model, config.seed)

    def rank(settings: tuning.Settings, train: Floats, test: Floats) -> Floats:
        kept = sample(train, config.reservoir, np.random.default_rng(config.seed))
        return fit_and_rank(settings, kept, test)

    _, untuned = tuning.search(rows, is_outlier, lambda _: {}, rank, trials=1, seed=config.seed)
    suggest = tuning.suggest_for(config.model)
    best, auc = tuning.search(
        rows, is_outlier, suggest, rank, trials=trials, seed=config.seed, on_trial=on_trial
    )
    return Tuned(best, auc, untuned) if auc > untuned else Tuned({}, untuned, untuned)
