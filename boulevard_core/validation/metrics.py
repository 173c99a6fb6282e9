"""Errors on rows that a fit had not seen."""

import numpy as np

from boulevard_core.boosting.losses import root_mean_square, row_losses
from boulevard_core.params import Loss
from boulevard_core.reports import HeldOutRows, Metrics
from boulevard_core.validation.crossfit import CrossFit

SHOWN_ROWS = 500


def measure(
    y: np.ndarray, estimate: np.ndarray, loss: Loss, weights: np.ndarray | None = None
) -> Metrics:
    def mean(values: np.ndarray) -> float:
        return float(np.average(values, None, weights))

    rmse, deviation = (root_mean_square(y - guess, weights) for guess in (estimate, mean(y)))
    # As in scikit-learn, a constant target scores 1 if it is hit and 0 if not.
    r2 = 1 - min(rmse / deviation, 1e100) ** 2 if np.ptp(y) else float(rmse == 0)
    classes = loss == "log_loss"
    return Metrics(
        rmse=rmse,
        r2=r2,
        mae=mean(np.abs(y - estimate)),
        log_loss=mean(row_losses(y, estimate, loss)) if classes else None,
        accuracy=mean((estimate > 0.5) == y) if classes else None,
    )


def held_out_rows(fits: CrossFit) -> HeldOutRows:
    first = np.unique(fits.held, return_index=True)[1]
    shown = np.random.default_rng(0).permutation(first)[:SHOWN_ROWS]
    return HeldOutRows(
        actual=fits.sample.y[fits.held[shown]].tolist(),
        estimate=fits.held_estimates[shown].tolist(),
    )
