"""The variance sketch: Σ rᵢ(x)² eᵢ² for any x, with no solve.

Columns v of random signs times |e| are passed once through (I/λ + K)⁻¹ and averaged into the
leaves. Summing x's leaves then gives r(x)ᵀv, whose mean square over the columns is the variance.
The sums are linear, so differences and averages of rows get theirs in the same way.
"""

from dataclasses import dataclass

import numpy as np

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


def _noise(residuals: np.ndarray, units: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Columns that vary as the residuals might. The rows of a unit change sign together."""
    levels, unit = residuals, None
    if units is not None:
        _, unit, counts = np.unique(units, return_inverse=True, return_counts=True)
        levels = np.bincount(unit, residuals) / counts
    # One residual is a poor guess of its own variance, so it is shrunk toward the mean.
    typical = np.mean(levels**2 if unit is None else levels[unit] ** 2) or 1.0
    sizes = np.copysign(np.sqrt(0.75 * levels**2 + 0.25 * typical), levels)
    signs = 2 * rng.integers(2, size=(len(levels), COLUMNS), dtype=np.int8) - 1
    if unit is not None:
        signs, sizes = signs[unit], residuals + (sizes - levels)[unit]
    return signs * sizes.astype(np.float32)[:, None]


@dataclass(frozen=True)
class Sketch:
    trees: np.ndarray
    starts: np.ndarray
    table: np.ndarray
    unit: float
    """The table's unit, which keeps float32 clear of overflow for any target."""
    n: float
    """The target's mean has the variance of this many independent rows."""

    @classmethod
    def of(
        cls,
        fit: Fit,
        residuals: np.ndarray,
        units: np.ndarray | None,
        trees: int,
        rng: np.random.Generator,
    ) -> "Sketch":
        """`residuals` are out of sample. They and `units` are the whole table's."""
        kernel = Kernel.of(fit.ensemble, trees, fit.bins, fit.weights)
        residuals = residuals[fit.rows]
        unit = root_mean_square(residuals)
        V = _noise(residuals / (unit or 1.0), None if units is None else units[fit.rows], rng)
        means, n = np.average(V, 0, fit.weights).astype(V.dtype), float(kernel.n)
        if units is not None or fit.weights is not None:
            n = 1 / max(float(np.mean(means**2)), 1 / n)
        V -= means  # as y is centred
        V = kernel.solve(kernel.weigh(V), TOLERANCE)
        V *= fit.ensemble.rescale
        return cls(kernel.trees, kernel.starts, kernel.leaf_table(V), unit, n)

    def project(self, leaves: np.ndarray) -> np.ndarray:
        """[row, column], from the rows' leaves in all the trees."""
        return leaf_totals(leaves[self.trees], self.starts, self.table)

    def error(self, projected: np.ndarray, *, centred: bool = False) -> np.ndarray:
        """The standard error. It includes that of the target's mean, unless that has cancelled."""
        return self.unit * sketch_errors(projected, 0.0 if centred else 1 / self.n)
