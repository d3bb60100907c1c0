"""A fitted LKPLO model, and the two ways to score with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lkplo_stream.config import ModelConfig
from lkplo_stream.model.clusters import Clustering
from lkplo_stream.model.kernel import KernelMap
from lkplo_stream.model.scaling import Scaler
from lkplo_stream.numerics.arrays import Floats, Immutable, squared_norms

# The kernel's values for a few rows fit in the CPU's cache. The clusters want many rows for a call.
_KERNEL_CELLS = 2**15  # rows times landmarks
_ROWS = 4_096

# Each term is taken in logs, and its floor says how small is as good as zero.
LOSS_FLOOR, SHARPEST_FLOOR, RESIDUAL_FLOOR = 1.0, 0.3, 0.03
SIZE_POWER = 0.375  # the paper's is 1, which makes every member of a small cluster an outlier

_EXPECTED_NEIGHBOURS = 5  # landmarks whose median gives a row's expected values


@dataclass(frozen=True)
class Model(Immutable):
    """A fitted scaler, kernel map and clusterings. Scoring never changes it."""

    config: ModelConfig
    scaler: Scaler
    landmarks: Floats  # (m, d) scaled training rows
    kernel: KernelMap | None
    clusterings: tuple[Clustering, ...]
    feature_unit: float  # the spread of the training rows in feature space
    reach: float  # the squared distance from the landmarks up to which the kernel can be trusted

    def outlyingness(self, rows: Floats) -> Floats:
        """Score rows: (n, d) -> (n,). Higher is odder. NaN in a row is a missing value."""
        score = self._guarded if self.config.scoring == "guarded" else self._paper
        blocks = [score(self.scale(rows[i : i + _ROWS])) for i in range(0, len(rows), _ROWS)]
        return np.concatenate(blocks) if blocks else np.empty(0)

    def log_outlyingness(self, rows: Floats) -> Floats:
        """The outlyingness on the log scale that calibration expects. Guarded scores are on it."""
        scores = self.outlyingness(rows)
        if self.config.scoring == "guarded":
            return scores
        count = sum(cluster.size for cluster in self.clusterings[0].clusters)
        return np.log(scores * count / self._loss_unit + LOSS_FLOOR)

    @property
    def _loss_unit(self) -> float:
        return self.feature_unit if self.config.loss == "svm" else 1  # the others have no unit

    def expected(self, row: Floats) -> tuple[Floats, Floats]:
        """For one row (d,): the nearest normal values, and each column's share of the gap."""
        scaled = self.scale(row[None])[0]
        # Square roots let the columns that agree choose the neighbours, not the one that is wrong.
        distances = np.sqrt(np.abs(self.landmarks - scaled)).sum(axis=1)
        normal = np.sort(self.landmarks[distances.argsort()[:_EXPECTED_NEIGHBOURS]], axis=0)
        normal = (normal[(len(normal) - 1) // 2] + normal[len(normal) // 2]) / 2
        gaps = np.where(np.isnan(row), 0, (scaled - normal) ** 2)
        return self.scaler.restore(normal), gaps / (gaps.sum() or 1)

    def scale(self, rows: Floats) -> Floats:
        """Scale rows, and impute each missing value from the landmark nearest on the others."""
        scaled = self.scaler.transform(rows)
        missing = np.isnan(scaled)
        if missing.any():
            incomplete, landmarks = np.flatnonzero(missing.any(axis=1)), self.landmarks
            present, known = ~missing[incomplete], np.nan_to_num(scaled[incomplete])
            terms = np.hstack([present, known])
            weights = np.hstack([landmarks**2, -2 * landmarks]).T
            nearest = [
                (terms[block] @ weights).argmin(axis=1) for block in self._blocks(len(incomplete))
            ]
            scaled[incomplete] = np.where(present, known, landmarks[np.concatenate(nearest)])
        return scaled

    def _paper(self, scaled: Floats) -> Floats:
        """The paper's score: the loss in the nearest cluster, over that cluster's size."""
        features = self._embed(scaled)[0]
        local = self.clusterings[0].measure(features, self.config)
        return local.loss / local.size

    def _guarded(self, scaled: Floats) -> Floats:
        """The guarded score: a weighted mean of logs, read as the log of a distance from normal.

        The RBF kernel sends every distant point to one spot, often among the normal ones. So a far
        row is scored where it leaves the kernel's reach, and that score is stretched.
        """
        features, residual, nearest = self._embed(scaled)
        stretch = np.sqrt(np.maximum(nearest / self.reach, 1))
        if len(far := np.flatnonzero(stretch > 1)):
            features[far], residual[far], _ = self._embed(
                self._pulled_in(scaled[far], stretch[far])
            )
        local = sum(self._local(one, features) for one in self.clusterings) / len(self.clusterings)
        novelty = np.log(np.sqrt(residual) / self.feature_unit + RESIDUAL_FLOOR)
        weight = self.config.residual_weight
        return np.asarray((1 - weight) * local + weight * novelty + np.log(stretch))

    def _embed(self, scaled: Floats) -> tuple[Floats, Floats, Floats]:
        """Features (n, q), residuals (n,), and squared distances to the nearest landmark (n,)."""
        count, gamma = len(scaled), self.kernel.gamma if self.kernel else 1
        # With these two more terms, one product gives minus gamma times the squared distances.
        # Landmarks go down and rows across, since numpy reduces far faster along the first axis.
        rows = np.vstack([scaled.T, np.ones(count), squared_norms(scaled)])
        closest = np.empty(count)
        sums = np.empty((count, self.kernel.weights.shape[1] if self.kernel else 0))
        for block in self._blocks(count):
            closeness = self._extended_landmarks @ rows[:, block]
            closeness.max(axis=0, out=closest[block])
            if self.kernel:
                if closest[block].max() > 1:  # rounding, among values of extreme sizes
                    closeness.clip(max=0, out=closeness)
                np.exp(closeness, out=closeness)
                np.matmul(closeness.T, self.kernel.weights, out=sums[block])
        features, residual = self.kernel.finish(sums) if self.kernel else (scaled, np.zeros(count))
        return features, residual, closest / -gamma

    @cached_property
    def _extended_landmarks(self) -> Floats:
        landmarks, gamma = self.landmarks, self.kernel.gamma if self.kernel else 1
        terms = [2 * landmarks, -squared_norms(landmarks), -np.ones(len(landmarks))]
        return np.asarray(gamma * np.column_stack(terms))

    def _pulled_in(self, far: Floats, stretch: Floats) -> Floats:
        """Move each row `stretch` times closer to its nearest landmark."""
        # Without the row's own length, which would swamp the differences between landmarks.
        landmarks, halves = self.landmarks, squared_norms(self.landmarks) / 2
        nearest = [
            (far[block] @ landmarks.T - halves).argmax(axis=1) for block in self._blocks(len(far))
        ]
        anchors = landmarks[np.concatenate(nearest)]
        return np.asarray(anchors + (far - anchors) / stretch[:, None])

    def _blocks(self, count: int) -> list[slice]:
        step = max(32, _KERNEL_CELLS // len(self.landmarks))
        return [slice(start, start + step) for start in range(0, count, step)]

    def _local(self, clustering: Clustering, features: Floats) -> Floats:
        loss, sharpest, size = clustering.measure(features, self.config)
        terms = np.log(loss / self._loss_unit + LOSS_FLOOR) + np.log(sharpest + SHARPEST_FLOOR)
        return np.asarray(terms / 2 - SIZE_POWER * np.log(size))
