"""What training found, put into reports and plain words."""

import numpy as np

from boulevard_core.crossfit import CrossFit
from boulevard_core.losses import root_mean_square, row_losses
from boulevard_core.params import Interval, Loss, Params
from boulevard_core.quantiles import HeldScores, curve_of, quantile
from boulevard_core.reports import Coverage, HeldOutRows, Metrics
from boulevard_core.structures import RAMP

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
FEW_ROWS = 100
SHOWN_ROWS = 500


def measure(y: np.ndarray, estimate: np.ndarray, loss: Loss) -> Metrics:
    rmse, deviation = root_mean_square(y - estimate), root_mean_square(y - y.mean())
    # As in scikit-learn, a constant target scores 1 if it is hit and 0 if not.
    r2 = 1 - min(rmse / deviation, 1e100) ** 2 if np.ptp(y) else float(rmse == 0)
    classes = loss == "log_loss"
    return Metrics(
        rmse=rmse,
        r2=r2,
        mae=np.abs(y - estimate).mean(),
        log_loss=row_losses(y, estimate, loss).mean() if classes else None,
        accuracy=np.mean((estimate > 0.5) == y) if classes else None,
    )


def held_out_rows(fits: CrossFit) -> HeldOutRows:
    shown = min(SHOWN_ROWS, fits.distinct_held)
    return HeldOutRows(
        actual=fits.sample.y[fits.held[:shown]].tolist(),
        estimate=fits.held_estimates[:shown].tolist(),
    )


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


def training_warnings(fits: CrossFit, given: Params, duplicates: int) -> list[str]:
    n, params, full = len(fits.sample.rows), fits.params, fits.full
    warnings = []
    if n - duplicates < FEW_ROWS:
        warnings.append(
            f"With too few rows ({n - duplicates} distinct, under {FEW_ROWS}), calibration is "
            "weak: treat the intervals and the metrics as rough."
        )
    if duplicates > 0.01 * n:
        warnings.append(
            f"{duplicates:,} of {n:,} rows are duplicates of another row. All were used, and "
            "copies were held out together, so that they do not flatter the metrics."
        )
    if full.ensemble.rate < params.learning_rate:
        warnings.append(
            f"The learning rate is ramped up, and in {params.n_estimators:,} trees it reached only "
            f"{full.ensemble.rate:g} of {params.learning_rate:g}. "
            f"Set n_estimators to {params.learning_rate / RAMP:,.0f} or more."
        )
    by_threshold = given.snapshot_threshold is not None and given.snapshot_iteration is None
    if by_threshold and full.snapshot_iteration == params.n_estimators:
        warnings.append(
            "The training loss did not fall below snapshot_threshold before the last tree, so the "
            "structures stayed adaptive. Raise the threshold, or set snapshot_iteration."
        )
    return warnings
