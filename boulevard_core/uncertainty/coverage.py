"""A check of the intervals on held-out rows that did not size them."""

import numpy as np

from boulevard_core.params import Interval
from boulevard_core.reports import Coverage
from boulevard_core.uncertainty.quantiles import HeldScores, curve_of, quantile

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)


def checked_coverage(interval: Interval, held: HeldScores, rows: np.ndarray) -> list[Coverage]:
    """Size the interval on the even rows and count on the odd ones, and the other way round."""
    scores, narrow = held.scores, held.scales <= np.median(held.scales)
    odd = rows % 2 == 1
    if odd.all() or not odd.any():
        return []
    sides = (-1, 1) if interval == "prediction" else (1,)
    inside = np.ones((len(LEVELS), *scores.shape), bool)
    for sizing in (odd, ~odd):
        for side in sides:
            curve = curve_of(side * scores[:, sizing].ravel(), len(np.unique(rows[sizing])))
            for i, level in enumerate(LEVELS):
                bound = max(quantile(curve, (1 - level) / len(sides)), 0.0)
                inside[i] &= sizing | (side * scores <= bound)
    return [
        Coverage(
            interval=interval, level=level, coverage=hit.mean(), narrow_half=hit[narrow].mean()
        )
        for level, hit in zip(LEVELS, inside, strict=True)
    ]
