"""Fitted trees, and the estimates that they give."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.forest import Forest
from boulevard_core.compiled.products import tree_moments
from boulevard_core.families import Response
from boulevard_core.workers import checkpoint

CELLS_A_BLOCK = 2_000_000
"""Rows times trees routed at once: it bounds memory, yet lets a tree serve many rows in cache."""


@dataclass(frozen=True)
class Ensemble:
    binning: Binning
    forest: Forest
    values: np.ndarray
    """Each leaf's mean residual times the λ of its round: [leaf], or [output, leaf]."""
    response: Response
    rate: float
    """The λ that the ramp reached."""

    @property
    def rescale(self) -> float:
        return (1 + self.rate) / self.rate

    def blocks(self, n: int) -> Iterator[slice]:
        size = max(1, CELLS_A_BLOCK // len(self.forest))
        for start in range(0, max(n, 1), size):
            checkpoint()
            yield slice(start, start + size)

    def leaves(self, X: np.ndarray) -> np.ndarray:
        return self.forest.route(self.binning.transform(X))

    def sums(self, leaves: np.ndarray) -> np.ndarray:
        """The rescaled mean of the trees."""
        starts, shape = self.forest.starts, (*self.values.shape[:-1], leaves.shape[1])
        means = [tree_moments(leaves, starts, values)[0] for values in np.atleast_2d(self.values)]
        return self.rescale * np.reshape(means, shape)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.predict_binned(self.binning.transform(X))

    def predict_binned(self, bins: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
        sums = [self.sums(self.forest.route(bins[block])) for block in self.blocks(len(bins))]
        return self.response(np.concatenate(sums, axis=-1), offset)

    @property
    def per_vote(self) -> float:
        """The factor from a deviation of leaf values to the standard error of a score."""
        return self.response.scale * self.rescale / len(self.forest) ** 0.5
