"""Each loss's scale: how a target is prepared, a fit is read, and errors are scored."""

import math
from dataclasses import dataclass

import numpy as np

from boulevard_core.compiled.rounds import (
    HUBER,
    HUBER_FACTOR,
    HUBER_QUANTILE,
    LOGISTIC,
    POISSON,
    SQUARED,
    Target,
)
from boulevard_core.params import Loss

TRUNCATION = 10.0
"""The convergence theorem's M, in multiples of the largest centred target."""

LOG_REACH = 15.0
"""A Poisson mean stays within this many e-folds of the overall one."""

OPEN = (-math.inf, math.inf)
_NO_WEIGHTS = np.zeros(0)


@dataclass(frozen=True)
class Link:
    """estimate = centre + scale · (rescaled ensemble), kept within `span`.

    For classes that sum goes through the logistic curve. For counts the estimate is
    scale · exp(rescaled ensemble).
    """

    centre: float
    scale: float
    logistic: bool
    exponential: bool = False
    span: tuple[float, float] = OPEN

    def __call__(self, rescaled: np.ndarray) -> np.ndarray:
        if self.exponential:
            return self.within(self.scale * np.exp(np.clip(rescaled, -LOG_REACH, LOG_REACH)))
        value = self.centre + self.scale * rescaled
        return 0.5 + 0.5 * np.tanh(value / 2) if self.logistic else self.within(value)

    def slope(self, estimate: np.ndarray) -> np.ndarray | float:
        if self.exponential:
            return estimate
        return estimate * (1 - estimate) if self.logistic else self.scale

    def within(self, values: np.ndarray) -> np.ndarray:
        low, high = self.span
        values = values if low == -math.inf else np.maximum(values, low)
        return values if high == math.inf else np.minimum(values, high)


def standardise(
    y: np.ndarray, weights: np.ndarray | None, loss: Loss, span: tuple[float, float]
) -> tuple[Target, Link]:
    masses, mean = _NO_WEIGHTS if weights is None else weights, float(np.average(y, None, weights))
    if loss == "log_loss":
        share = (mean * len(y) + 0.5) / (len(y) + 1)
        logit = float(np.log(share / (1 - share)))
        # Between the loss's largest curvature, 1/4, which is safe but slow for a rare class, and
        # its curvature at the base rate, which overshoots.
        curvature = float(np.sqrt(share * (1 - share)) / 2)
        target = Target(y.copy(), masses, LOGISTIC, logit, curvature, 3 * TRUNCATION)
        return target, Link(logit, 1.0, True)
    if loss == "poisson":
        target = Target(y / (mean or 1.0), masses, POISSON, 0.0, 1.0, LOG_REACH)
        return target, Link(0.0, mean, False, True, span)
    centre = mean
    if loss == "huber" or np.ptp(y) == 0:
        centre = float(np.quantile(y, 0.5, weights=weights, method="inverted_cdf"))
    scale = root_mean_square(y - centre)
    z = (y - centre) / (scale or 1.0)
    code = HUBER if loss == "huber" else SQUARED
    limit = TRUNCATION * float(np.abs(z).max())
    return Target(z, masses, code, 0.0, 1.0, limit), Link(centre, scale, False, span=span)


def root_mean_square(values: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Safe from overflow and underflow in the squares."""
    largest = float(np.abs(values).max(initial=0.0))
    if not largest:
        return 0.0
    return largest * float(np.sqrt(np.average((values / largest) ** 2, None, weights)))


def row_losses(y: np.ndarray, estimate: np.ndarray, loss: Loss) -> np.ndarray:
    """Huber fits are scored by absolute error, which needs no threshold and is as robust."""
    if loss == "log_loss":
        return -np.log(np.clip(np.where(y == 1, estimate, 1 - estimate), 1e-12, None))
    if loss == "poisson":  # the deviance
        ratio = np.where(y > 0, y / np.maximum(estimate, 1e-12 * y + 1e-300), 1.0)
        return 2 * (y * np.log(ratio) - y + estimate)
    return np.abs(y - estimate) if loss == "huber" else (y - estimate) ** 2


def influence_of(residuals: np.ndarray, loss: Loss) -> np.ndarray:
    """How far each residual pulls on a local fit: ψ(e) / mean ψ′, as in a sandwich variance."""
    sizes = np.abs(residuals[residuals != 0])
    if loss != "huber" or len(sizes) == 0:
        return residuals
    threshold = HUBER_FACTOR * np.quantile(sizes, HUBER_QUANTILE)
    return np.clip(residuals, -threshold, threshold) / np.mean(np.abs(residuals) <= threshold)
