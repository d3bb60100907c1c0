"""A learner and its models, to their stored types and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from lkplo_stream.config import DetectorConfig, ModelConfig
from lkplo_stream.features.by_key import ForKey
from lkplo_stream.features.categories import ForCategory, Magnitude, Rarity
from lkplo_stream.features.encoder import Encoder
from lkplo_stream.features.feature import Feature
from lkplo_stream.features.presence import Presence
from lkplo_stream.features.temporal import ForHour, Recent, Step, Unexplained
from lkplo_stream.fields.inference import Field
from lkplo_stream.learning.calibration import Calibration
from lkplo_stream.learning.change import Change
from lkplo_stream.learning.drift import DriftMonitor
from lkplo_stream.learning.learner import Learner
from lkplo_stream.learning.pipeline import Pipeline
from lkplo_stream.learning.regime import Regime, RetiredModel
from lkplo_stream.learning.reservoir import Reservoir, RingBuffer
from lkplo_stream.learning.schedule import Schedule
from lkplo_stream.model.clusters import Cluster, Clustering
from lkplo_stream.model.kernel import KernelMap
from lkplo_stream.model.model import Model
from lkplo_stream.model.scaling import Scaler
from lkplo_stream.snapshot import stored
from lkplo_stream.snapshot.copying import copy_as, load_array, store_array

_STORED_FEATURES: dict[type, Any] = {
    Feature: stored.Feature,
    Recent: stored.Recent,
    Step: stored.Step,
    Unexplained: stored.Unexplained,
    ForKey: stored.ForKey,
    Magnitude: stored.Magnitude,
    Rarity: stored.Rarity,
    ForCategory: stored.ForCategory,
    ForHour: stored.ForHour,
}
_WORKING_FEATURES: dict[type, Any] = {kind: working for working, kind in _STORED_FEATURES.items()}
_PCG64_BYTES = 16


def store_learner(learner: Learner) -> stored.Learner:
    change = learner.change
    return copy_as(
        stored.Learner,
        learner,
        without="config",
        fields=tuple(copy_as(stored.Field, one) for one in learner.fields),
        rng=_store_generator(learner.rng),
        presence=copy_as(stored.Presence, learner.presence),
        warmup=learner.warmup and _store_reservoir(learner.warmup),
        regime=learner.regime and _store_regime(learner.regime),
        earlier=[_store_regime(one) for one in learner.earlier],
        change=change
        and copy_as(stored.Change, change, reservoir=_store_reservoir(change.reservoir)),
        schedule=copy_as(stored.Schedule, learner.schedule),
        block=[(store_array(rows), store_array(raw)) for rows, raw in learner.block],
        retired=[
            copy_as(stored.RetiredModel, one, **_store_scoring(one)) for one in learner.retired
        ],
    )


def load_learner(learner: stored.Learner, config: DetectorConfig) -> Learner:
    change = learner.change
    return copy_as(
        Learner,
        learner,
        config=config,
        fields=tuple(copy_as(Field, one) for one in learner.fields),
        rng=_load_generator(learner.rng),
        presence=copy_as(Presence, learner.presence),
        warmup=learner.warmup and _load_reservoir(learner.warmup),
        regime=learner.regime and _load_regime(learner.regime),
        earlier=[_load_regime(one) for one in learner.earlier],
        change=change and copy_as(Change, change, reservoir=_load_reservoir(change.reservoir)),
        schedule=copy_as(Schedule, learner.schedule),
        block=[(load_array(rows), load_array(raw)) for rows, raw in learner.block],
        retired=[copy_as(RetiredModel, one, **_load_scoring(one)) for one in learner.retired],
    )


def _store_regime(regime: Regime) -> stored.Regime:
    return copy_as(
        stored.Regime,
        regime,
        raw=store_buffer(regime.raw),
        reservoir=_store_reservoir(regime.reservoir),
        drift=copy_as(
            stored.DriftMonitor, regime.drift, signals=store_buffer(regime.drift.signals)
        ),
        **_store_scoring(regime),
    )


def _load_regime(regime: stored.Regime) -> Regime:
    return copy_as(
        Regime,
        regime,
        raw=load_buffer(regime.raw),
        reservoir=_load_reservoir(regime.reservoir),
        drift=copy_as(DriftMonitor, regime.drift, signals=load_buffer(regime.drift.signals)),
        **_load_scoring(regime),
    )


def _store_scoring(source: Regime | RetiredModel) -> dict[str, Any]:
    encoder, model = source.pipeline.encoder, source.pipeline.model
    features = tuple(copy_as(_STORED_FEATURES[type(one)], one) for one in encoder.features)
    pipeline = copy_as(
        stored.Pipeline,
        source.pipeline,
        encoder=copy_as(stored.Encoder, encoder, features=features),
        model=_store_model(model),
    )
    return {"pipeline": pipeline, "calibration": copy_as(stored.Calibration, source.calibration)}


def _load_scoring(source: stored.Regime | stored.RetiredModel) -> dict[str, Any]:
    encoder, model = source.pipeline.encoder, source.pipeline.model
    features = tuple(copy_as(_WORKING_FEATURES[type(one)], one) for one in encoder.features)
    pipeline = copy_as(
        Pipeline,
        source.pipeline,
        encoder=copy_as(Encoder, encoder, features=features),
        model=_load_model(model),
    )
    return {"pipeline": pipeline, "calibration": copy_as(Calibration, source.calibration)}


def _store_model(model: Model) -> stored.Model:
    def store_clustering(one: Clustering) -> stored.Clustering:
        clusters = tuple(copy_as(stored.Cluster, cluster) for cluster in one.clusters)
        return copy_as(stored.Clustering, one, clusters=clusters)

    return copy_as(
        stored.Model,
        model,
        config=copy_as(stored.ModelConfig, model.config),
        scaler=copy_as(stored.Scaler, model.scaler),
        kernel=model.kernel and copy_as(stored.KernelMap, model.kernel),
        clusterings=tuple(map(store_clustering, model.clusterings)),
    )


def _load_model(model: stored.Model) -> Model:
    def load_clustering(one: stored.Clustering) -> Clustering:
        clusters = tuple(copy_as(Cluster, cluster) for cluster in one.clusters)
        return copy_as(Clustering, one, clusters=clusters)

    return copy_as(
        Model,
        model,
        config=copy_as(ModelConfig, model.config),
        scaler=copy_as(Scaler, model.scaler),
        kernel=model.kernel and copy_as(KernelMap, model.kernel),
        clusterings=tuple(map(load_clustering, model.clusterings)),
    )


def _store_reservoir(reservoir: Reservoir) -> stored.Reservoir:
    inliers, held_out = store_buffer(reservoir.inliers), store_buffer(reservoir.held_out)
    return copy_as(stored.Reservoir, reservoir, inliers=inliers, held_out=held_out)


def _load_reservoir(reservoir: stored.Reservoir) -> Reservoir:
    inliers, held_out = load_buffer(reservoir.inliers), load_buffer(reservoir.held_out)
    return copy_as(Reservoir, reservoir, inliers=inliers, held_out=held_out)


def store_buffer(buffer: RingBuffer) -> stored.RingBuffer:
    return stored.RingBuffer(store_array(buffer.values()), buffer.capacity, buffer.added)


def load_buffer(buffer: stored.RingBuffer) -> RingBuffer:
    values = load_array(buffer.values)
    if not (values.ndim and buffer.capacity and len(values) == min(buffer.capacity, buffer.added)):
        raise ValueError("a buffer's rows do not match its counts")
    return RingBuffer.holding(values, buffer.capacity, buffer.added)


def _store_generator(rng: np.random.Generator) -> stored.Generator:
    state = rng.bit_generator.state
    words = {name: word.to_bytes(_PCG64_BYTES) for name, word in state["state"].items()}
    return stored.Generator(**words, has_uint32=state["has_uint32"], uinteger=state["uinteger"])


def _load_generator(rng: stored.Generator) -> np.random.Generator:
    bits = np.random.PCG64(0)
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": int.from_bytes(rng.state), "inc": int.from_bytes(rng.inc)},
        "has_uint32": rng.has_uint32,
        "uinteger": rng.uinteger,
    }
    return np.random.Generator(bits)
