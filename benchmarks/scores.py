"""How estimates, distributions and intervals are scored. Lower is better, except for coverage."""

import numpy as np
from scipy.stats import norm

CRPS_LEVELS = np.linspace(0.025, 0.975, 20)


def rmse(estimate: np.ndarray, actual: np.ndarray) -> float:
    return float(np.sqrt(np.mean((estimate - actual) ** 2)))


def crps(quantiles: np.ndarray, actual: np.ndarray) -> float:
    """Twice the mean pinball loss of quantiles that are given as [row, level of `CRPS_LEVELS`]."""
    excess = actual[:, None] - quantiles
    return float(2 * np.mean(excess * (CRPS_LEVELS - (excess < 0))))


def log_loss(probabilities: np.ndarray, classes: np.ndarray, actual: np.ndarray) -> float:
    """Of probabilities that are given as [row, class]."""
    of_actual = (probabilities * (actual[:, None] == classes)).sum(axis=1)
    return float(-np.mean(np.log(np.maximum(of_actual, 1e-15))))


def coverage(lower: np.ndarray, upper: np.ndarray, aim: np.ndarray) -> float:
    """The percentage of the intervals that hold what they aim at."""
    return float(100 * np.mean((lower <= aim) & (aim <= upper)))


def split_coverage(below: np.ndarray, up_to: np.ndarray, level: float) -> float:
    """The coverage of a central interval, in percent, with ties split at random.

    For each outcome y the model gives `below` = P(Y < y) and `up_to` = P(Y ≤ y). The outcome's rank
    is uniform between the two, and this is the chance that the rank is within the central `level`.
    """
    low, high = (1 - level) / 2, (1 + level) / 2
    mass = up_to - below
    overlap = np.clip(up_to, low, high) - np.clip(below, low, high)
    without_mass = 1.0 * ((low < below) & (below < high))
    return float(100 * np.mean(np.divide(overlap, mass, out=without_mass, where=mass > 0)))


def interval_scores(
    lower: np.ndarray, upper: np.ndarray, aim: np.ndarray, level: float
) -> np.ndarray:
    """Each interval's width, plus 2 / (1 − level) times the distance by which it missed."""
    miss = np.maximum(lower - aim, 0) + np.maximum(aim - upper, 0)
    return upper - lower + 2 / (1 - level) * miss


def ideal_width(rms_error: np.ndarray, level: float) -> np.ndarray:
    """The width of a normal interval that knew its true root mean square error."""
    return 2 * float(norm.ppf((1 + level) / 2)) * rms_error


def naive_error(history: np.ndarray, season: int) -> float:
    """The scale of MASE: the mean error of repeating the last season, within a series' past."""
    return float(np.nanmean(np.abs(history[season:] - history[:-season])))
