from typing import Any

import numpy as np

from boulevard_core.families.family import Outputs
from boulevard_core.families.poisson import Poisson


class Tweedie(Poisson):
    """The mean of an amount that is often 0, such as the cost of claims. Its power is 1.5."""

    name, deviance_name = "tweedie", "tweedie_deviance"
    size_power = 0.5

    @staticmethod
    def derivatives(y: np.ndarray, score: np.ndarray, _: np.ndarray, out: Outputs) -> None:
        gradient, curvature = out
        for i in range(len(y)):
            root = max(np.exp(score[0, i] / 2), 1e-150)
            gradient[0, i], curvature[0, i] = y[i] / root - root, (y[i] / root + root) / 2

    def deviance(self, y: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        root = np.sqrt(np.maximum(estimate, 1e-12 * y + 1e-300))
        return 4 * (np.sqrt(y) - root) ** 2 / root

    def variance(self, mean: Any) -> Any:
        return mean**1.5
