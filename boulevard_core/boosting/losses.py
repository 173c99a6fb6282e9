"""Each loss's scale: how a target is prepared, a fit is read, and errors are scored."""

from dataclasses import dataclass

import numpy as np

from boulevard_core.compiled.rounds import (
    HUBER,
    HUBER_FACTOR,
    HUBER_QUANTILE,
    LOGISTIC,
    SQUARED,
    Target,
)
from boulevard_core.params import Loss

TRUNCATION = 10.0
"""The convergence theorem's M, in multiples of the largest centred target."""


@dataclass(frozen=True)
class Link:
    """estimate = centre + scale · (rescaled ensemble), through the logistic curve for classes."""

    centre: float
    scale: float
    logistic: bool

    def __call__(self, rescaled: np.ndarray) -> np.ndarray:
        value = self.centre + self.scale * rescaled
        return 0.5 + 0.5 * np.tanh(value / 2) if self.logistic else value

    def slope(self, estimate: np.ndarray) -> np.ndarray | float:
        return estimate * (1 - estimate) if self.logistic else self.scale


def standardise(y: np.ndarray, loss: Loss) -> tuple[Target, Link]:
    if loss == "log_loss":
        share = (y.sum() + 0.5) / (len(y) + 1)
        logit = float(np.log(share / (1 - share)))
        # Between the loss's largest curvature, 1/4, which is safe but slow for a rare class, and
        # its curvature at the base rate, which overshoots.
        curvature = float(np.sqrt(share * (1 - share)) / 2)
        return Target(y.copy(), LOGISTIC, logit, curvature, 3 * TRUNCATION), Link(logit, 1.0, True)
    centre = float(np.median(y) if loss == "huber" or np.ptp(y) == 0 else y.mean())
    scale = root_mean_square(y - centre)
    z = (y - centre) / (scale or 1.0)
    code = HUBER if loss == "huber" else SQUARED
    limit = TRUNCATION * float(np.abs(z).max())
    return Target(z, code, 0.0, 1.0, limit), Link(centre, scale, False)


def root_mean_square(values: np.ndarray) -> float:
    """Safe from overflow and underflow in the squares."""
    largest = float(np.abs(values).max(initial=0.0))
    return largest * float(np.sqrt(np.mean((values / largest) ** 2))) if largest else 0.0


def row_losses(y: np.ndarray, estimate: np.ndarray, loss: Loss) -> np.ndarray:
    """Huber fits are scored by absolute error, which needs no threshold and is as robust."""
    if loss == "log_loss":
        return -np.log(np.clip(np.where(y == 1, estimate, 1 - estimate), 1e-12, None))
    return np.abs(y - estimate) if loss == "huber" else (y - estimate) ** 2


def influence_of(residuals: np.ndarray, loss: Loss) -> np.ndarray:
    """How far each residual pulls on a local fit: ψ(e) / mean ψ′, as in a sandwich variance."""
    sizes = np.abs(residuals[residuals != 0])
    if loss != "huber" or len(sizes) == 0:
        return residuals
    threshold = HUBER_FACTOR * np.quantile(sizes, HUBER_QUANTILE)
    return np.clip(residuals, -threshold, threshold) / np.mean(np.abs(residuals) <= threshold)
