"""K = E[S_n] as an operator. It is never built as an n × n matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boulevard_core.boosting.forest import Forest, starts_of
from boulevard_core.compiled.products import leaf_means, leaf_totals, smooth

FEWEST_TREES = 24
"""However large the table, K is averaged over at least this many."""


def _column_dots(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", A, B)


@dataclass(frozen=True)
class Kernel:
    """K[i, j] is the mean over `trees` of 1/(leaf size) where rows i and j share a leaf."""

    trees: np.ndarray
    leaves: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    rate: float

    @classmethod
    def of(cls, forest: Forest, trees: np.ndarray, bins: np.ndarray, rate: float) -> "Kernel":
        leaves = forest.route(bins, trees)
        counts = np.diff(forest.starts)[trees]
        sizes = [np.bincount(leaf, minlength=k) for leaf, k in zip(leaves, counts, strict=True)]
        return cls(trees, leaves, starts_of(counts), np.concatenate(sizes), rate)

    @property
    def n(self) -> int:
        return self.leaves.shape[1]

    @cached_property
    def shares(self) -> np.ndarray:
        return 1 / (np.maximum(self.sizes, 1) * len(self.trees))

    def times(self, V: np.ndarray) -> np.ndarray:
        """K·V."""
        return smooth(self.leaves, self.starts, self.shares.astype(V.dtype), V)

    def leaf_table(self, V: np.ndarray) -> np.ndarray:
        """A table whose entries, summed over the leaves of any x, give k(x)ᵀV."""
        return leaf_means(self.leaves, self.starts, self.shares.astype(V.dtype), V)

    def columns(self, query_leaves: np.ndarray) -> np.ndarray:
        """k(x) for each query, as [training row, query]."""
        count = query_leaves.shape[1]
        out = np.zeros((self.n, count))
        # Some trees at a time, since the table has a row for every leaf.
        for first in range(0, len(self.trees), 32):
            part, starts = slice(first, first + 32), self.starts[first : first + 33]
            found = query_leaves[part] + starts[:-1, None]
            table = np.zeros((starts[-1] - starts[0], count))
            table[found - starts[0], np.arange(count)] = self.shares[found]
            out += leaf_totals(self.leaves[part], starts - starts[0], table)
        return out

    def solve(self, B: np.ndarray, tolerance: float) -> np.ndarray:
        """(I/λ + K)⁻¹ B by conjugate gradients.

        Each column stops at its own relative residual, so that none depends on the others.
        """
        solution, residual, direction = np.zeros_like(B), B.copy(), B.copy()
        size = _column_dots(residual, residual)
        enough = tolerance**2 * size
        # The condition number is at most 1 + λ, which bounds the steps needed.
        for _ in range(10 + int(np.sqrt(1 + self.rate) * np.log(2 / tolerance))):
            active = size > enough
            if not active.any():
                break
            image = self.times(direction)
            image += direction / self.rate
            curvature = _column_dots(direction, image)
            step = np.divide(size, curvature, out=np.zeros_like(size), where=active)
            solution += step * direction
            residual -= step * image
            previous, size = size, _column_dots(residual, residual)
            direction *= np.divide(size, previous, out=np.zeros_like(size), where=active)
            direction += residual
        return solution
