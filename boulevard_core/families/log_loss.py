from functools import cached_property
from typing import Any

import numpy as np

from boulevard_core.families.family import Family, Outputs, Response
from boulevard_core.families.links import LOGIT, logit
from boulevard_core.rows import Rows

TRUNCATION = 30.0


class LogLoss(Family):
    """The probability of the second of two classes."""

    name = deviance_name = "log_loss"
    centre_name, headline = "each class's share", ("log loss", "log_loss")
    link, classes, largest_step = LOGIT, True, 1.0

    @cached_property
    def refusals(self) -> dict[str, str]:
        one_class = (
            "has no meaning for a class: a new observation is one class or the other, with the "
            "estimated probability. Ask for reproduction or confidence."
        )
        one_size = (
            f"assumes noise of one size, which the classes of a {self.name} model do not have."
        )
        return super().refusals | {
            "prediction": f"A prediction interval {one_class}",
            "distribution": f"A distribution of values {one_class}",
            **{v: f"The variance '{v}' {one_size} Use 'calibrated'." for v in ("bound", "exact")},
        }

    @staticmethod
    def derivatives(y: np.ndarray, score: np.ndarray, weights: np.ndarray, out: Outputs) -> None:
        """One surprise would move a sure leaf far, so the curvature has a floor. That lies midway
        between the base rate's and the largest, 1/4, which would be slow for a rare class."""
        gradient, curvature = out
        ones, total = 0.0, 0.0
        for i in range(len(y)):
            ones, total = ones + weights[i] * y[i], total + weights[i]
        least = max(np.sqrt(ones / total * (1 - ones / total)) / 2, 1e-4)
        for i in range(len(y)):
            chance = 1 / (1 + np.exp(-score[0, i]))
            gradient[0, i], curvature[0, i] = y[i] - chance, max(chance * (1 - chance), least)

    def deviance(self, y: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        return -np.log(np.clip(np.where(y == 1, estimate, 1 - estimate), 1e-12, None))

    def start(self, rows: Rows) -> Response:
        total = rows.weights.sum()
        share = np.array((rows.mean(rows.y) * total + 0.5) / (total + 1))
        return Response(LOGIT, float(logit(share)) - rows.mean(rows.offset), 1.0, TRUNCATION)

    def rare(self, y: np.ndarray) -> np.ndarray:
        return y == (y.mean() <= 0.5)

    def variance(self, mean: Any) -> Any:
        return mean * (1 - mean)

    def draw(self, mean: np.ndarray, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(len(mean)) < mean).astype(np.float64)
