from typing import Any

import numpy as np

from boulevard_core.families.family import Outputs
from boulevard_core.families.poisson import Poisson


class Gamma(Poisson):
    """The mean of an amount above 0 whose errors grow in proportion to it, such as a price."""

    name, deviance_name, largest_step = "gamma", "gamma_deviance", 1.0
    size_power, has_events = 1.0, False

    @staticmethod
    def derivatives(y: np.ndarray, score: np.ndarray, _: np.ndarray, out: Outputs) -> None:
        """Midway between the observed curvature and its mean, a step is close to log(y/μ)."""
        gradient, curvature = out
        for i in range(len(y)):
            ratio = y[i] * np.exp(-score[0, i])
            gradient[0, i], curvature[0, i] = ratio - 1, (ratio + 1) / 2

    def deviance(self, y: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        ratio = y / np.maximum(estimate, 1e-12 * y)
        return 2 * (ratio - 1 - np.log(ratio))

    def invalid(self, y: np.ndarray) -> tuple[np.ndarray, str]:
        return y < 1e-100, "0 or less"

    def variance(self, mean: Any) -> Any:
        return mean**2

    def draw(self, mean: np.ndarray, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.maximum(super().draw(mean, noise, rng), 1e-3 * mean)
