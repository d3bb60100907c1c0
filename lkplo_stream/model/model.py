"""A fitted LKPLO model, and the two ways to score with it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lkplo_stream.arrays import Floats, Immutable, squared_distances, squared_norms
from lkplo_stream.config import ModelConfig
from lkplo_stream.model.clusters import Clustering
from lkplo_stream.model.kernel import KernelMap
from lkplo_stream.model.scaling import Scaler

_CELLS_PER_BLOCK = 2**17  # rows times landmarks scored at once; keeps the work in the CPU's cache


# Each term is taken in logs, and its floor says how small is as good as zero.
_LOSS_FLOOR, _SHARPEST_FLOOR, _RESIDUAL_FLOOR = 1.0, 0.3, 0.03
_SIZE_POWER = 0.375  # the paper's is 1, which makes every member of a small cluster an outlier


@dataclass(frozen=True)
class Model(Immutable):
    config: ModelConfig
    scaler: Scaler
    landmarks: Floats  # (m, d) scaled training rows
    kernel: KernelMap | None
    clusterings: tuple[Clustering, ...]
    feature_unit: float  # the spread of the training rows in feature space
    reach: float  # the squared distance from the landmarks up to which the kernel can be trusted

    def outlyingness(self, rows: Floats) -> Floats:
        """(n, d) -> (n,). Higher is odder. NaN is a missing value."""
        score = self._guarded if self.config.scoring == "guarded" else self._paper
        step = max(1, _CELLS_PER_BLOCK // len(self.landmarks))
        blocks = [score(self.scale(rows[i : i + step])) for i in range(0, len(rows), step)]
        return np.concatenate(blocks) if blocks else np.empty(0)

    def log_outlyingness(self, rows: Floats) -> Floats:
        """The same order on the scale that calibration expects, which guarded scores are on."""
        scores = self.outlyingness(rows)
        if self.config.scoring == "guarded":
            return scores
        count = sum(cluster.size for cluster in self.clusterings[0].clusters)
        return np.log(scores * count / self._loss_unit + _LOSS_FLOOR)

    @property
    def _loss_unit(self) -> float:
        return self.feature_unit if self.config.loss == "svm" else 1  # the others have no unit

    def expected(self, row: Floats) -> tuple[Floats, Floats]:
        """For one row (d,): the nearest normal values, and each column's share of the gap."""
        scaled = self.scale(row[None])[0]
        # Square roots let the columns that agree choose the neighbours, not the one that is wrong.
        remoteness = np.sqrt(np.abs(self.landmarks - scaled)).sum(axis=1)
        normal = np.median(self.landmarks[np.argsort(remoteness)[:5]], axis=0)
        gaps = np.where(np.isnan(row), 0, (scaled - normal) ** 2)
        return self.scaler.restore(normal), gaps / (gaps.sum() or 1)

    def scale(self, rows: Floats) -> Floats:
        """Scale, and fill each gap from the landmark nearest on the columns that are there."""
        scaled = self.scaler.transform(rows)
        missing = np.isnan(scaled)
        if missing.any():
            holed = np.flatnonzero(missing.any(axis=1))
            present, known = ~missing[holed], np.nan_to_num(scaled[holed])
            distances = present @ (self.landmarks**2).T - 2 * known @ self.landmarks.T
            scaled[holed] = np.where(present, known, self.landmarks[distances.argmin(axis=1)])
        return scaled

    def _paper(self, scaled: Floats) -> Floats:
        features = scaled
        if self.kernel:
            features, _ = self.kernel.transform(squared_distances(scaled, self.landmarks))
        local = self.clusterings[0].measure(features, self.config)
        return local.loss / local.size

    def _guarded(self, scaled: Floats) -> Floats:
        """A weighted mean of logs, so it reads as the log of a distance from what is normal."""
        distances = squared_distances(scaled, self.landmarks)
        stretch = self._pull_in(scaled, distances)
        features, residual = scaled, np.zeros(len(scaled))
        if self.kernel:
            features, residual = self.kernel.transform(distances)
        local = np.mean([self._local(one, features) for one in self.clusterings], axis=0)
        novelty = np.log(np.sqrt(residual) / self.feature_unit + _RESIDUAL_FLOOR)
        weight = self.config.residual_weight
        return np.asarray((1 - weight) * local + weight * novelty + np.log(stretch))

    def _pull_in(self, scaled: Floats, distances: Floats) -> Floats:
        """Move far rows, in place, toward their nearest landmarks. Returns by what factor.

        The RBF kernel sends every distant point to one spot, often among the normal ones. So a far
        row is scored where it leaves the kernel's reach, and that score is scaled up by the factor.
        """
        stretch = np.sqrt(np.maximum(distances.min(axis=1) / self.reach, 1))
        if len(far := np.flatnonzero(stretch > 1)):
            # Without the row's own length, which would swamp the differences between landmarks.
            closeness = 2 * scaled[far] @ self.landmarks.T - squared_norms(self.landmarks)
            anchors = self.landmarks[closeness.argmax(axis=1)]
            scaled[far] = anchors + (scaled[far] - anchors) / stretch[far, None]
            distances[far] = squared_distances(scaled[far], self.landmarks)
        return np.asarray(stretch)

    def _local(self, clustering: Clustering, features: Floats) -> Floats:
        loss, sharpest, size = clustering.measure(features, self.config)
        terms = np.log(loss / self._loss_unit + _LOSS_FLOOR) + np.log(sharpest + _SHARPEST_FLOOR)
        return np.asarray(terms / 2 - _SIZE_POWER * np.log(size))
