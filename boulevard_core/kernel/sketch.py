"""The variance sketch: Σ rᵢ(x)² eᵢ² for any x, with no solve.

Columns v of random signs times |e| are passed once through (I/λ + K)⁻¹ and averaged into the
leaves. Summing x's leaves then gives r(x)ᵀv, whose mean square over the columns is the variance.
The sums are linear, so differences and averages of rows get theirs in the same way.
"""

from dataclasses import dataclass

import numpy as np

from boulevard_core.boosting.forest import spread
from boulevard_core.boosting.losses import root_mean_square
from boulevard_core.boosting.run import Fit
from boulevard_core.compiled.predicting import sketch_errors
from boulevard_core.compiled.products import leaf_totals
from boulevard_core.kernel.operator import FEWEST_TREES, Kernel

COLUMNS = 32
MOST_TREES = 48
TOLERANCE = 0.1


def tree_count(fit: Fit) -> int:
    """As many trees as a bounded time and size allow. Fits that are compared use the same."""
    leaves_a_tree = len(fit.ensemble.values) / len(fit.ensemble.forest)
    return int(
        np.clip(min(1_000_000 / len(fit.rows), 100_000 / leaves_a_tree), FEWEST_TREES, MOST_TREES)
    )


@dataclass(frozen=True)
class Sketch:
    trees: np.ndarray
    starts: np.ndarray
    table: np.ndarray
    unit: float
    """The table's unit, which keeps float32 clear of overflow for any target."""
    n: int

    @classmethod
    def of(cls, fit: Fit, residuals: np.ndarray, trees: int, rng: np.random.Generator) -> "Sketch":
        """`residuals` are out of sample, one for each row of the whole table."""
        forest = fit.ensemble.forest
        kernel = Kernel.of(forest, spread(len(forest), trees), fit.bins, fit.ensemble.rate)
        residuals = residuals[fit.rows]
        unit = root_mean_square(residuals)
        # One residual is a poor guess of its own variance, so it is shrunk toward the mean.
        sizes = np.sqrt(0.75 * (residuals / (unit or 1.0)) ** 2 + 0.25).astype(np.float32)
        V = (2 * rng.integers(2, size=(kernel.n, COLUMNS), dtype=np.int8) - 1) * sizes[:, None]
        V -= V.mean(axis=0)  # as y is centred
        V = kernel.solve(V, TOLERANCE)
        V *= fit.ensemble.rescale
        return cls(kernel.trees, kernel.starts, kernel.leaf_table(V), unit, kernel.n)

    def project(self, leaves: np.ndarray) -> np.ndarray:
        """[row, column], from the rows' leaves in all the trees."""
        return leaf_totals(leaves[self.trees], self.starts, self.table)

    def error(self, projected: np.ndarray, *, centred: bool = False) -> np.ndarray:
        """The standard error. It includes that of the target's mean, unless that has cancelled."""
        return self.unit * sketch_errors(projected, 0.0 if centred else 1 / self.n)
