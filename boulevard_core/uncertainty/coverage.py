"""A check of the intervals on held-out rows that did not size them."""

import numpy as np

from boulevard_core.params import Interval
from boulevard_core.reports import Coverage
from boulevard_core.uncertainty.forecast import Forecast, logit
from boulevard_core.uncertainty.quantiles import HeldScores, curve_of, quantile
from boulevard_core.validation.crossfit import CrossFit

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)


def checked_coverage(
    interval: Interval, held: HeldScores, rows: np.ndarray, fits: CrossFit
) -> list[Coverage]:
    """Size the interval on the even units and count on the odd ones, and the other way round."""
    scores, narrow = held.scores, held.scales <= np.median(held.scales)
    labels = fits.scheme.clusterings[0][rows] if fits.scheme.clusterings else rows
    odd = np.unique(labels, return_inverse=True)[1] % 2 == 1
    masses = fits.sample.weights_of(rows)
    weights = np.broadcast_to(1.0 if masses is None else masses, scores.shape)
    if odd.all() or not odd.any():
        return []
    sides = (-1, 1) if interval == "prediction" else (1,)
    inside = np.ones((len(LEVELS), *scores.shape), bool)
    for sizing in (odd, ~odd):
        for side in sides:
            curve = curve_of(
                side * scores[:, sizing].ravel(),
                len(np.unique(rows[sizing])),
                weights[:, sizing].ravel(),
            )
            for i, level in enumerate(LEVELS):
                bound = max(quantile(curve, (1 - level) / len(sides)), 0.0)
                inside[i] &= sizing | (side * scores <= bound)
    return [
        Coverage(
            interval=interval,
            level=level,
            coverage=np.average(hit, None, weights),
            narrow_half=np.average(hit[narrow], None, weights[narrow]),
        )
        for level, hit in zip(LEVELS, inside, strict=True)
    ]


def forecast_scores(forecast: Forecast, y: np.ndarray) -> HeldScores:
    """Where each value fell in its own distribution. A tie takes a place at random."""
    ranks = forecast.ranks(y, np.random.default_rng(0).random(len(y)))
    lower, upper = forecast.interval(0.9)
    return HeldScores(logit(ranks)[None], (upper - lower)[None])
