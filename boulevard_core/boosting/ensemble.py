"""Fitted trees, and the estimates that they give."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.forest import Forest, starts_of
from boulevard_core.compiled.products import leaf_totals, tree_moments
from boulevard_core.families import Response
from boulevard_core.families.log_loss import Shares, total
from boulevard_core.workers import checkpoint

CELLS_A_BLOCK = 2_000_000
"""Rows times trees routed at once: it bounds memory, yet lets a tree serve many rows in cache."""


class Part(NamedTuple):
    """One run of a blend."""

    first: int
    trees: int
    rate: float
    weight: float

    @property
    def rescale(self) -> float:
        return (1 + self.rate) / self.rate


@dataclass(frozen=True)
class Ensemble:
    binning: Binning
    forest: Forest
    values: np.ndarray
    """Each leaf's mean residual times the λ of its round: [leaf], or [output, leaf]. In a blend,
    so scaled that `rescale` times the mean over all trees is the weighted mean of the runs."""
    response: Response
    rate: float
    """The λ that the ramp reached; in a blend, the first run's."""
    blend: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)), kw_only=True)
    """[run]: the number of trees, λ and the weight. Empty if there is one run."""

    @cached_property
    def parts(self) -> list[Part]:
        runs = self.blend.tolist() or [(len(self.forest), self.rate, 1.0)]
        firsts = starts_of(np.array([count for count, *_ in runs])).tolist()
        return [Part(first, int(n), *rest) for first, (n, *rest) in zip(firsts, runs, strict=False)]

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
        if self.values.ndim == 1:
            return self.rescale * tree_moments(leaves, self.forest.starts, self.values)[0]
        totals = leaf_totals(leaves, self.forest.starts, self._by_leaf)
        return self.rescale / len(leaves) * np.ascontiguousarray(totals.T)

    @cached_property
    def _by_leaf(self) -> np.ndarray:
        return np.ascontiguousarray(self.values.T, np.float64)

    def of_class(self, k: int) -> "Ensemble":
        """As if class k were the second of two."""
        response, parts = self.response, (self.binning, self.forest)
        if self.values.ndim == 1:
            opposite = replace(response, baseline=-response.baseline)
            return self if k else replace(self, values=-self.values, response=opposite)
        baseline = float(_against_the_rest(response.baseline, k)[0])
        alone = Response(response.link, baseline, 1.0, 4 * response.truncation)
        return OneClass(*parts, self.values[k], alone, self.rate, self, k, blend=self.blend)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.predict_binned(self.binning.transform(X))

    def predict_binned(self, bins: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
        sums = [self.sums(self.forest.route(bins[block])) for block in self.blocks(len(bins))]
        return self.response(np.concatenate(sums, axis=-1), offset)

    @property
    def per_vote(self) -> float:
        """The factor from a deviation of leaf values to the standard error of a score."""
        return self.response.scale * self.rescale / len(self.forest) ** 0.5


@dataclass(frozen=True)
class OneClass(Ensemble):
    """One of several classes against the rest. `values` are its own part of those log odds."""

    every: Ensemble
    k: int

    def sums(self, leaves: np.ndarray) -> np.ndarray:
        return _against_the_rest(self.scores(leaves), self.k) - self.response.baseline

    def scores(self, leaves: np.ndarray) -> np.ndarray:
        """[class, row]"""
        assert isinstance(self.every.response, Shares)
        return self.every.response.scores(self.every.sums(leaves))


def _against_the_rest(scores: np.ndarray, k: int) -> np.ndarray:
    return scores[k] - np.log(total(np.exp(np.delete(scores, k, axis=0))))
