"""The stored forest that gives each row its `Forecast`. `distribution_fit` grows it."""

from dataclasses import dataclass

import numpy as np

from boulevard_core.boosting.binning import padded_width
from boulevard_core.boosting.forest import Forest
from boulevard_core.compiled.products import leaf_totals
from boulevard_core.tables import Support
from boulevard_core.uncertainty.forecast import KNOTS, Forecast, expit, logit

TABLE_COLUMNS = len(KNOTS) + 3


def with_estimate(
    bins: np.ndarray, width: int, edges: np.ndarray, estimate: np.ndarray
) -> np.ndarray:
    """The rows' bins, and after their `width` columns the bin of their estimate."""
    joined = np.zeros((len(bins), padded_width(width + 1)), np.uint8)
    joined[:, :width] = bins[:, :width]
    joined[:, width] = 1 + np.searchsorted(edges, estimate)
    return joined


@dataclass(frozen=True)
class Distribution:
    forest: Forest
    width: int
    edges: np.ndarray
    """Of the estimate, which the trees may split on."""
    table: np.ndarray
    """For each leaf: its shares of rows at the lower bound, at the upper, and between; then the
    quantiles of those between, times their share."""
    centre: float
    unit: float
    follow: float
    """A quantile is centre + unit · (the leaves' mean) + follow · (estimate − centre)."""
    odds: np.ndarray
    """[bound, 2]: the intercept and slope that calibrate the logit of each bound's share."""
    support: Support
    inner: tuple[float, float]

    def forecast(self, bins: np.ndarray, estimate: np.ndarray) -> Forecast:
        leaves = self.forest.route(with_estimate(bins, self.width, self.edges, estimate))
        return self.from_totals(leaf_totals(leaves, self.forest.starts, self.table), estimate)

    def from_totals(self, totals: np.ndarray, estimate: np.ndarray) -> Forecast:
        """From the sums of `table` over each row's leaves."""
        totals = totals.astype(np.float64)
        shares = totals[:, :2] / (totals[:, :1] + totals[:, 1:2] + totals[:, 2:3])
        masses = np.where(shares > 0, expit(self.odds[:, 0] + self.odds[:, 1] * logit(shares)), 0)
        masses /= np.maximum(masses[:, :1] + masses[:, 1:], 1)
        anchor = self.centre + self.follow * (estimate[:, None] - self.centre)
        lines = anchor + self.unit * totals[:, 3:] / totals[:, 2:3]
        return Forecast(estimate, lines, masses, self.support, self.inner)
