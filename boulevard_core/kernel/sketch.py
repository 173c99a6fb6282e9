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
from boulevard_core.kernel.operator import FEWEST_TREES, MOST_ROWS, Kernel

COLUMNS = 32
MOST_TREES = 48
TOLERANCE = 0.1
FEW_UNITS = 2000


def tree_count(fit: Fit) -> int:
    """As many trees as a bounded time and size allow. Fits that are compared use the same."""
    leaves_a_tree = len(fit.ensemble.values) / len(fit.ensemble.forest)
    return int(
        np.clip(min(1_000_000 / len(fit.rows), 100_000 / leaves_a_tree), FEWEST_TREES, MOST_TREES)
    )


def _thinned(
    n: int, units: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The rows that stand for all, and the share of the units that they are from."""
    if n <= MOST_ROWS:
        return np.arange(n), 1.0
    if units is None or (count := int(units.max()) + 1) < FEW_UNITS:
        kept = np.sort(rng.choice(n, MOST_ROWS, replace=False))
        return kept, MOST_ROWS / n if units is None else 1.0
    kept = np.sort(np.argsort(rng.permutation(count)[units], kind="stable")[:MOST_ROWS])
    return kept, MOST_ROWS / n


def _noise(
    residuals: np.ndarray, units: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and columns that vary as their residuals might. A unit's rows change sign together."""
    levels, unit = residuals, None
    if units is not None:
        _, unit, counts = np.unique(units, return_inverse=True, return_counts=True)
        levels = np.bincount(unit, residuals) / counts
    kept, share = _thinned(len(residuals), unit, rng)
    # One residual is a poor guess of its own variance, so it is shrunk toward the mean.
    typical = np.mean(levels**2 if unit is None else levels[unit] ** 2) or 1.0
    present, own = np.unique(kept if unit is None else unit[kept], return_inverse=True)
    levels = levels[present]
    sizes = np.copysign(np.sqrt(0.75 * levels**2 + 0.25 * typical), levels)
    signs = 2 * rng.integers(2, size=(len(levels), COLUMNS), dtype=np.int8) - 1
    # A mean of fewer rows varies more than that of all would.
    within = (residuals[kept] - levels[own]) * (len(kept) / len(residuals)) ** 0.5
    return kept, signs[own] * (sizes[own] * share**0.5 + within).astype(np.float32)[:, None]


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
        residuals, n = residuals[fit.rows], float(len(fit.rows))
        unit = root_mean_square(residuals)
        kept, V = _noise(residuals / (unit or 1.0), None if units is None else units[fit.rows], rng)
        fit = fit.at(kept)
        kernel = Kernel.of(fit.ensemble, trees, fit.bins, fit.weights)
        means = np.average(V, 0, fit.weights).astype(V.dtype)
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
