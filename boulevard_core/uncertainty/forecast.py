"""The distribution of a new observation, for each of some rows.

Intervals, quantiles and probabilities are all read from it, so they agree and never cross.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from boulevard_core.compiled.curves import places_of, values_at
from boulevard_core.tables import Support

CRPS_LEVELS = np.linspace(0.05, 0.95, 10)
_TAILS = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4])
LEVELS = np.concatenate([_TAILS, [0.5], 1 - _TAILS[::-1]])


def logit(p: np.ndarray) -> np.ndarray:
    p = np.minimum(np.maximum(p, 1e-16), 1 - 1e-16)
    return np.log(p / (1 - p))


def expit(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(x / 2)


KNOTS = logit(LEVELS)
"""A line that is straight on this scale has exponential tails."""


def pinball(y: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Twice each row's mean pinball loss, which over even levels is its CRPS."""
    misses = y[:, None] - quantiles
    return 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(axis=1)


@dataclass(frozen=True)
class Forecast:
    """A mass at each bound, and between them a quantile function."""

    estimate: np.ndarray
    lines: np.ndarray
    """[row, knot]: the quantiles at LEVELS, given that the value is at neither bound."""
    masses: np.ndarray
    """[row, 2]: the chances of the lower bound itself, and of the upper."""
    support: Support
    inner: tuple[float, float]
    """The span of the values that are not in those masses."""

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(
            self, estimate=self.estimate[rows], lines=self.lines[rows], masses=self.masses[rows]
        )

    def quantiles(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """[row, level]."""
        wanted, low, high = np.asarray(levels, float), self.masses[:, :1], self.masses[:, 1:]
        within = (wanted - low) / np.maximum(1 - low - high, 1e-300)
        found = values_at(KNOTS, self.lines, logit(within))
        if self.support.whole:
            found = np.ceil(found - 0.5)
        found = np.minimum(np.maximum(found, self.inner[0]), self.inner[1])
        least, most = self.support.span
        return np.where(wanted <= low, least, np.where(wanted > 1 - high, most, found)) + 0.0

    def above(self, thresholds: Sequence[float] | np.ndarray) -> np.ndarray:
        """[row, threshold]: the chance of more than each. Rows may have thresholds of their own."""
        given = np.asarray(thresholds, float)
        cuts = np.broadcast_to(given, (len(self.lines), given.shape[-1])).copy()
        edges = np.floor(cuts) + 0.5 if self.support.whole else cuts
        within = expit(-places_of(KNOTS, self.lines, edges))
        within = np.where(cuts >= self.inner[1], 0.0, np.where(cuts < self.inner[0], 1.0, within))
        low, high, (least, most) = self.masses[:, :1], self.masses[:, 1:], self.support.span
        chance = np.minimum(high + np.maximum(1 - low - high, 0) * within, 1.0)
        return np.where(cuts >= most, 0.0, np.where(cuts < least, 1.0, chance))

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Equal tails, stretched to the estimate where skew leaves that outside them."""
        lower, upper = self.quantiles([(1 - level) / 2, (1 + level) / 2]).T
        return np.minimum(lower, self.estimate), np.maximum(upper, self.estimate)

    def ranks(self, y: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The chance of less than y, plus these shares of the chance of y itself."""
        more, at_least = self.above(np.column_stack([y, np.nextafter(y, -np.inf)])).T
        return 1 - at_least + shares * (at_least - more)

    def crps(self, y: np.ndarray) -> np.ndarray:
        return pinball(y, self.quantiles(CRPS_LEVELS), CRPS_LEVELS)
