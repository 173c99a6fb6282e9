"""Errors on rows that a fit had not seen."""

import numpy as np

from boulevard_core.evidence import auc, root_mean_square
from boulevard_core.families import Family
from boulevard_core.reports import HeldOutRows, Metrics
from boulevard_core.rows import Rows
from boulevard_core.validation.crossfit import OutOfFold

SHOWN_ROWS, KEPT_ERRORS = 500, 5000


def measure(rows: Rows, estimate: np.ndarray, family: Family) -> Metrics:
    y = rows.y
    rmse, deviation = (
        root_mean_square(y - guess, rows.weights) for guess in (estimate, rows.mean(y))
    )
    # As in scikit-learn, a constant target scores 1 if it is hit and 0 if not.
    r2 = 1 - min(rmse / deviation, 1e100) ** 2 if np.ptp(y) and deviation else float(rmse == 0)
    return Metrics(
        rmse=rmse,
        r2=r2,
        mae=rows.mean(np.abs(y - estimate)),
        log_loss=rows.mean(family.deviance(y, estimate)) if family.classes else None,
        accuracy=rows.mean((estimate > 0.5) == y) if family.classes else None,
        auc=auc(y, estimate, rows.weights) if family.classes else None,
    )


def held_out_rows(held: OutOfFold) -> HeldOutRows:
    first = np.unique(held.rows.index, return_index=True)[1]
    shown = held[np.random.default_rng(0).permutation(first)[:SHOWN_ROWS]]
    return HeldOutRows(actual=shown.rows.y.tolist(), estimate=shown.estimates.tolist())


def held_errors(held: OutOfFold) -> np.ndarray:
    """Drawn by weight, and in the order of their times."""
    first, rng = np.unique(held.rows.index, return_index=True)[1], np.random.default_rng(0)
    weights = held.rows.weights[first]
    count = min(len(first), KEPT_ERRORS)
    some = held[rng.choice(first, count, held.rows.weighted, weights / weights.sum())]
    return (some.rows.y - some.estimates)[np.argsort(some.rows.times, kind="stable")]
