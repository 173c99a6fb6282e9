import numpy as np

from boulevard_core.families.family import Family, Outputs


class SquaredError(Family):
    """The mean, and the paper's loss."""

    name = deviance_name = "squared_error"
    linear = True

    @staticmethod
    def derivatives(y: np.ndarray, score: np.ndarray, _: np.ndarray, out: Outputs) -> None:
        gradient, curvature = out
        for i in range(len(y)):
            gradient[0, i] = y[i] - score[0, i]
        curvature[:] = 1.0

    def deviance(self, y: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        return (y - estimate) ** 2
