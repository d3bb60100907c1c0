"""The default model's score as one compiled pass over each row, for the model that serves.

`Model` states the same in numpy, and is what a fit uses. Here a call costs next to nothing, and a
row's score cannot depend on its batch.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lkplo_stream.model import vectors
from lkplo_stream.model.kernel import NEGLIGIBLE, KernelMap
from lkplo_stream.model.model import LOSS_FLOOR, RESIDUAL_FLOOR, SHARPEST_FLOOR, SIZE_POWER, Model
from lkplo_stream.model.scaling import CONSTANT_GAIN, Scaler
from lkplo_stream.model.vectors import STEP
from lkplo_stream.numerics.arrays import LARGEST, Floats, Ints, Mask, squared_norms
from lkplo_stream.numerics.compiled import clip, entry, kernel


class Units(NamedTuple):
    """A `Scaler`, as a kernel takes it."""

    centre: Floats
    scale: Floats
    constant: Mask

    @classmethod
    def of(cls, scaler: Scaler) -> Units:
        return cls(scaler.centre.copy(), scaler.scale.copy(), scaler.constant.copy())


class _Embedding(NamedTuple):
    landmarks: Floats  # (d, m)
    halves: Floats  # (m,) of their squared lengths
    weights: Floats  # (1 + q, m) from kernel values to the mean's weight, and the components
    offset: Floats  # (q,)
    gamma: float
    mean_norm: float
    reach: float


class _Clusters(NamedTuple):
    """Those of all clusterings, one after another."""

    starts: Ints  # of each clustering, and then the end
    centres: Floats  # (q, k)
    halves: Floats  # (k,) of their squared lengths
    axes: Floats  # (k, q, u + q) the directions, and then the whitening
    limits: Floats  # (k, u) the margin along each direction
    size_terms: Floats  # (k,)


def compile_model(model: Model) -> Callable[[Floats], Floats]:
    """Its `log_outlyingness`, which is left as it is under other than the default recipe."""
    config = model.config
    if model.kernel is None or (config.scoring, config.loss) != ("guarded", "svm"):
        return model.log_outlyingness
    parts = (Units.of(model.scaler), _embedding(model, model.kernel), _clusters(model))
    return partial(_score, *parts, float(model.feature_unit), float(config.residual_weight))


def _embedding(model: Model, kernel_map: KernelMap) -> _Embedding:
    return _Embedding(
        _padded([model.landmarks.T])[0],
        squared_norms(model.landmarks) / 2,
        _padded([np.vstack([kernel_map.mean_weights, kernel_map.projection.T])])[0],
        kernel_map.offset.copy(),
        *map(float, (kernel_map.gamma, kernel_map.mean_norm, model.reach)),
    )


def _clusters(model: Model) -> _Clusters:
    clusters = [cluster for one in model.clusterings for cluster in one.clusters]
    centres = np.vstack([one.centres for one in model.clusterings])
    directions = _padded([one.directions for one in clusters])
    return _Clusters(
        np.cumsum([0, *(len(one.clusters) for one in model.clusterings)]),
        _padded([centres.T])[0],
        squared_norms(centres) / 2,
        np.concatenate([directions, _padded([one.whitening for one in clusters])], axis=2),
        model.config.margin * _padded([one.mad[None] for one in clusters])[:, 0].copy(),
        SIZE_POWER * np.log([one.size for one in clusters]),
    )


def _padded(matrices: Sequence[Floats]) -> Floats:
    """Stacked, with zeros that make them all as wide, and their rows a multiple of `STEP`."""
    rows, width = len(matrices[0]), max(one.shape[1] for one in matrices)
    stack = np.zeros((len(matrices), rows + -rows % STEP, width))
    for layer, one in zip(stack, matrices, strict=True):
        layer[:rows, : one.shape[1]] = one
    return stack


@entry
def _score(
    units: Units,
    embedding: _Embedding,
    clusters: _Clusters,
    feature_unit: float,
    residual_weight: float,
    rows: Floats,
) -> Floats:
    scores, row = np.empty(len(rows)), np.zeros(len(embedding.landmarks))
    values, sums = np.empty(len(embedding.halves)), np.empty(len(embedding.weights))
    features, centred = np.zeros(len(clusters.centres)), np.zeros(len(clusters.centres))
    affinities, projections = np.empty(len(clusters.halves)), np.empty(clusters.axes.shape[2])
    clusterings = len(clusters.starts) - 1
    for index in range(len(rows)):
        has_gaps = False
        for column in range(rows.shape[1]):
            row[column] = scaled(units, column, rows[index, column])
            has_gaps |= math.isnan(row[column])
        if has_gaps:
            _fill_gaps(embedding.landmarks, row, values)
        stretch = _kernel_values(embedding, row, values)

        vectors.dot_rows(embedding.weights, values, sums)
        for component in range(len(embedding.offset)):
            features[component] = sums[1 + component] - embedding.offset[component]
        from_mean = 1 + embedding.mean_norm - 2 * sums[0]
        residual = max(from_mean - vectors.squared_norm(features) - NEGLIGIBLE, 0)
        novelty = math.log(math.sqrt(residual) / feature_unit + RESIDUAL_FLOOR)

        vectors.mix_rows(features, clusters.centres, affinities)
        vectors.lower_by(affinities, clusters.halves)
        local = 0.0
        for clustering in range(clusterings):
            first = clusters.starts[clustering]
            own = first + _argmax(affinities[first : clusters.starts[clustering + 1]])
            for component in range(len(features)):
                centred[component] = features[component] - clusters.centres[component, own]
            local += _local(clusters, own, centred, projections, feature_unit) / clusterings
        scores[index] = (1 - residual_weight) * local + residual_weight * novelty
        scores[index] += math.log(stretch) if stretch > 1 else 0.0
    return scores


@kernel
def scaled(units: Units, column: int, value: float) -> float:
    if math.isnan(value):
        return value
    value = (clip(value, LARGEST) - units.centre[column]) / units.scale[column]
    return clip(CONSTANT_GAIN * math.asinh(value) if units.constant[column] else value, LARGEST)


@kernel
def _fill_gaps(landmarks: Floats, row: Floats, closeness: Floats) -> None:
    """From the landmark that is nearest on the other columns."""
    for j in range(len(closeness)):
        closeness[j] = 0
    for column in range(len(row)):
        value = row[column]
        for j in range(0 if math.isnan(value) else len(closeness)):
            closeness[j] += (2 * value - landmarks[column, j]) * landmarks[column, j]
    nearest = _argmax(closeness)
    for column in range(len(row)):
        if math.isnan(row[column]):
            row[column] = landmarks[column, nearest]


@kernel
def _kernel_values(embedding: _Embedding, row: Floats, values: Floats) -> float:
    """A row beyond the kernel's reach is pulled in first. Returns how many times closer it came."""
    stretch = 1.0
    for _ in range(2):
        vectors.mix_rows(row, embedding.landmarks, values)
        length = vectors.squared_norm(row)
        nearest = length - 2 * vectors.lower_by(values, embedding.halves)
        if stretch > 1 or nearest <= embedding.reach:
            break
        stretch = math.sqrt(nearest / embedding.reach)
        anchor = _argmax(values)
        for column in range(len(row)):
            at = embedding.landmarks[column, anchor]
            row[column] = at + (row[column] - at) / stretch
    vectors.exponentiate(values, 2 * embedding.gamma, -embedding.gamma * length)
    return stretch


@kernel
def _local(
    clusters: _Clusters, own: int, centred: Floats, projections: Floats, feature_unit: float
) -> float:
    vectors.mix_rows(centred, clusters.axes[own], projections)
    loss = vectors.largest_excess(projections, clusters.limits[own])
    whitened = projections[clusters.limits.shape[1] :]
    sharpest = math.sqrt(vectors.squared_norm(whitened) / len(whitened))
    terms = (loss / feature_unit + LOSS_FLOOR) * (sharpest + SHARPEST_FLOOR)
    return float(math.log(terms) / 2 - clusters.size_terms[own])


@kernel
def _argmax(values: Floats) -> int:
    best = 0
    for index in range(1, len(values)):
        best = index if values[index] > values[best] else best
    return best
