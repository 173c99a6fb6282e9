"""Fitted trees, and the estimates that they give."""

from dataclasses import dataclass

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.forest import Forest
from boulevard_core.boosting.losses import Link
from boulevard_core.compiled.products import tree_moments

CELLS_A_BLOCK = 2_000_000
"""Rows times trees routed at once: it bounds memory, yet lets a tree serve many rows in cache."""


@dataclass(frozen=True)
class Ensemble:
    binning: Binning
    forest: Forest
    values: np.ndarray
    """Each leaf's mean residual, times the λ of its round."""
    link: Link
    rate: float
    """The λ that the ramp reached."""

    @property
    def rescale(self) -> float:
        return (1 + self.rate) / self.rate

    def blocks(self, n: int) -> list[slice]:
        size = max(1, CELLS_A_BLOCK // len(self.forest))
        return [slice(start, start + size) for start in range(0, max(n, 1), size)]

    def leaves(self, X: np.ndarray) -> np.ndarray:
        return self.forest.route(self.binning.transform(X))

    def estimate(self, leaves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, and the standard error that the trees' disagreement would give them."""
        return self.from_moments(*tree_moments(leaves, self.forest.starts, self.values))

    def from_moments(
        self, mean: np.ndarray, deviation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        estimate = self.link(self.rescale * mean)
        return estimate, deviation * self._per_vote(estimate)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.predict_binned(self.binning.transform(X))

    def predict_binned(self, bins: np.ndarray) -> np.ndarray:
        blocks = self.blocks(len(bins))
        return np.concatenate([self.estimate(self.forest.route(bins[b]))[0] for b in blocks])

    def votes(self, leaves: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        """Each tree's part in each estimate, as [tree, row], so scaled that the standard deviation
        over trees, of a row or of any combination of rows, is its disagreement."""
        values = self.values[self.forest.starts[:-1, None] + leaves]
        return np.multiply(values, self._per_vote(estimate), dtype=np.float64)

    def _per_vote(self, estimate: np.ndarray) -> np.ndarray | float:
        return self.link.slope(estimate) * (self.rescale / len(self.forest) ** 0.5)
