import numpy as np

from boulevard_core.families.family import Family, Outputs

QUANTILE, FACTOR = 0.7, 1.298
"""This multiple of that quantile of |residual| is 1.345 standard deviations for normal errors."""

STEP_BITS, STEPS = 48, 8192
"""Sizes are tallied by their leading bits, sixteen steps an octave, in place of a sort."""


class Huber(Family):
    """A centre that wild values do not move."""

    name, deviance_name = "huber", "absolute_error"
    centre_name, headline = "the median", ("MAE", "mae")
    reweighted = True

    @staticmethod
    def derivatives(y: np.ndarray, score: np.ndarray, weights: np.ndarray, out: Outputs) -> None:
        """Least squares, reweighted: a leaf that is far off as a whole moves all the way."""
        gradient, sizes = out[0][0], out[1][0]
        bits, top, total, tally = sizes.view(np.int64), 0, 0.0, np.zeros(STEPS)
        for i in range(len(y)):
            sizes[i] = abs(y[i] - score[0, i])
        for i in range(len(y)):
            top = max(top, bits[i] >> STEP_BITS)
        for i in range(len(y)):
            if bits[i]:  # exact ties, as where most targets are 0, would make the threshold 0
                tally[min(top - (bits[i] >> STEP_BITS), STEPS - 1)] += weights[i]
                total += weights[i]
        step, above = 0, (1 - QUANTILE) * total
        while tally[step] < above:
            step, above = step + 1, above - tally[step]
        bits[0] = int((top - step + 1 - above / max(tally[step], 1e-300)) * 2.0**STEP_BITS)
        threshold = FACTOR * sizes[0]
        for i in range(len(y)):
            residual = y[i] - score[0, i]
            sizes[i] = max(threshold / max(abs(residual), threshold), 1e-200)
            gradient[i] = sizes[i] * residual

    def deviance(self, y: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        """It needs no threshold, and is as robust."""
        return np.abs(y - estimate)

    def centre(self, y: np.ndarray, weights: np.ndarray) -> float:
        return float(np.quantile(y, 0.5, weights=weights, method="inverted_cdf"))

    def influence(self, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """ψ(e) / mean ψ′, as in a sandwich variance."""
        sizes, missed = np.abs(residuals), residuals != 0
        if not missed.any():
            return residuals
        size = np.quantile(sizes[missed], QUANTILE, weights=weights[missed], method="inverted_cdf")
        threshold = FACTOR * size
        return residuals.clip(-threshold, threshold) / np.average(sizes <= threshold, None, weights)
