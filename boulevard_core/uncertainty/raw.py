"""Estimates with their raw errors: of rows, of differences, and of averages.

A raw error has the right shape over x but not yet the right size, which calibration measures. It
draws on two sources: the sketch (noise in y) and the trees' disagreement (the finite ensemble, and
places where the structures are unsettled).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.compiled.predicting import predict_rows
from boulevard_core.kernel.sketch import Sketch


class RawEstimates(NamedTuple):
    estimate: np.ndarray
    noise: np.ndarray
    disagreement: np.ndarray

    @classmethod
    def join(cls, parts: list["RawEstimates"]) -> "RawEstimates":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def blend(self) -> np.ndarray:
        """The geometric mean of the sources, which tracks single rows best."""
        return np.sqrt(self.noise * np.maximum(self.disagreement, 0.05 * self.noise))

    def total(self) -> np.ndarray:
        """Their sum in variance, for differences and averages, where either can vanish."""
        return np.hypot(self.noise, self.disagreement)


@dataclass(frozen=True)
class LinearParts:
    """What estimates and their errors are linear in, so rows can be subtracted and averaged."""

    sketch: Sketch
    estimate: np.ndarray
    projected: np.ndarray
    votes: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "LinearParts":
        return LinearParts(
            self.sketch, self.estimate[rows], self.projected[rows], self.votes[:, rows]
        )

    def minus(self, other: "LinearParts") -> RawEstimates:
        error = self.sketch.error(self.projected - other.projected, centred=True)
        return RawEstimates(
            self.estimate - other.estimate, error, (self.votes - other.votes).std(axis=0)
        )

    def average(self, weights: np.ndarray | None = None) -> RawEstimates:
        projected = np.average(self.projected, 0, weights, keepdims=True)
        error = self.sketch.error(projected.astype(self.projected.dtype))
        disagreement = np.average(self.votes, 1, weights).std(keepdims=True)
        return RawEstimates(
            np.average(self.estimate, 0, weights, keepdims=True), error, disagreement
        )


@dataclass(frozen=True)
class RawPredictor:
    ensemble: Ensemble
    sketch: Sketch

    def rows(self, X: np.ndarray) -> RawEstimates:
        return self.binned_rows(self.ensemble.binning.transform(X))

    def binned_rows(self, bins: np.ndarray) -> RawEstimates:
        ensemble, forest, sketch, blocks = self.ensemble, self.ensemble.forest, self.sketch, []
        for block in ensemble.blocks(len(bins)):
            mean, deviation, error = predict_rows(
                bins[block], forest.nodes, forest.roots, forest.starts, ensemble.values,
                sketch.trees, sketch.starts, sketch.table, 1 / sketch.n,
            )  # fmt: skip
            estimate, disagreement = ensemble.from_moments(mean, deviation)
            blocks.append(RawEstimates(estimate, sketch.unit * error, disagreement))
        return RawEstimates.join(blocks)

    def parts(self, bins: np.ndarray) -> LinearParts:
        leaves = self.ensemble.forest.route(bins)
        estimate, _ = self.ensemble.estimate(leaves)
        votes = self.ensemble.votes(leaves, estimate)
        return LinearParts(self.sketch, estimate, self.sketch.project(leaves), votes)
