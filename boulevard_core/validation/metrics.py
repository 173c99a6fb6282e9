"""Errors on rows that a fit had not seen."""

import numpy as np

from boulevard_core.evidence import root_mean_square
from boulevard_core.families import Family
from boulevard_core.reports import HeldOutRows, Metrics
from boulevard_core.rows import Rows
from boulevard_core.validation.crossfit import OutOfFold

SHOWN_ROWS = 500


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
    )


def held_out_rows(held: OutOfFold) -> HeldOutRows:
    first = np.unique(held.rows.index, return_index=True)[1]
    shown = held[np.random.default_rng(0).permutation(first)[:SHOWN_ROWS]]
    return HeldOutRows(actual=shown.rows.y.tolist(), estimate=shown.estimates.tolist())
