"""Estimates with their raw errors: of rows, of differences, and of averages.

A raw error has the right shape over x but not yet the right size, which calibration measures. It
draws on two sources: the sketch (noise in y) and the trees' disagreement (the finite ensemble, and
places where the structures are unsettled).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boulevard_core.ensemble import Ensemble
from boulevard_core.sketch import Sketch


class Reading(NamedTuple):
    estimate: np.ndarray
    noise: np.ndarray
    disagreement: np.ndarray

    @classmethod
    def join(cls, parts: list["Reading"]) -> "Reading":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def blend(self) -> np.ndarray:
        """The geometric mean of the sources, which tracks single rows best."""
        return np.sqrt(self.noise) * np.sqrt(np.maximum(self.disagreement, 0.05 * self.noise))

    def total(self) -> np.ndarray:
        """Their sum in variance, for differences and averages, where either can vanish."""
        return np.hypot(self.noise, self.disagreement)


@dataclass(frozen=True)
class Reader:
    ensemble: Ensemble
    sketch: Sketch

    def rows(self, X: np.ndarray) -> Reading:
        parts = []
        for block in self.ensemble.blocks(len(X)):
            leaves = self.ensemble.leaves(X[block])
            estimate, disagreement = self.ensemble.estimate(leaves)
            parts.append(
                Reading(estimate, self.sketch.error(self.sketch.project(leaves)), disagreement)
            )
        return Reading.join(parts)

    def differences(self, X: np.ndarray, baseline: np.ndarray) -> Reading:
        """Row by row, for two matrices of the same shape."""
        parts = []
        for block in self.ensemble.blocks(len(X)):
            first, second = (
                self._linear(self.ensemble.binning.transform(rows[block])) for rows in (X, baseline)
            )
            estimate, projected, votes = (a - b for a, b in zip(first, second, strict=True))
            error = self.sketch.error(projected, centred=True)
            parts.append(Reading(estimate, error, votes.std(axis=1)))
        return Reading.join(parts)

    def average(self, bins: np.ndarray) -> tuple[Reading, float]:
        """The mean estimate over binned rows, and the standard deviation of their estimates."""
        estimates, projected, votes = self._linear(bins)
        error = self.sketch.error(projected.mean(axis=0, keepdims=True))
        disagreement = votes.mean(axis=0, keepdims=True).std(axis=1)
        return Reading(estimates.mean(keepdims=True), error, disagreement), float(estimates.std())

    def _linear(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Three arrays, a row for each row, that may be added and subtracted."""
        leaves = self.ensemble.forest.route(bins)
        estimate, _ = self.ensemble.estimate(leaves)
        return estimate, self.sketch.project(leaves), self.ensemble.votes(leaves, estimate)
