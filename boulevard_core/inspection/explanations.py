"""Why a row got its estimate, and which of the reasons would survive a fresh sample."""

import math

import numpy as np

from boulevard_core.model import Model, widths
from boulevard_core.predictions import check_level
from boulevard_core.reports import Bounds, Contribution, Explanation
from boulevard_core.uncertainty.quantiles import normal_bound
from boulevard_core.workers import Workers

SOLVE_STEPS_A_NODE = 20

FLOOR_SHARE = 0.3
"""A contribution is a mean of contrasts, in which most of their floor averages out."""


def explain_work(model: Model, n_rows: int) -> float:
    """In the units of `Model.solve_work`."""
    return n_rows * model.background.steps * SOLVE_STEPS_A_NODE


def explain(model: Model, X: np.ndarray, level: float, threads: int = 1) -> list[Explanation]:
    check_level(level)
    background, bins = model.background, model.ensemble.binning.transform(X)
    base, estimates = background.base, model.ensemble.predict(X)

    def explanation(row: int) -> Explanation:
        found, each = background.shapley.contributions(bins[row], background.others)
        floor = FLOOR_SHARE * model.calibration.contrast_floor * background.differing(bins[row])
        errors, half = widths(model.calibration.contrasts, np.hypot(found.total(), floor), level)
        sampling = background.sampling_errors(each, found.estimate)
        half = np.hypot(half, math.sqrt(2) * normal_bound(level) * sampling)
        bounds = Bounds.each(*model.around(found.estimate, half, difference=True))
        parts = zip(
            model.schema.names, found.estimate, np.hypot(errors, sampling), bounds, strict=True
        )
        contributions = [
            Contribution(feature=name, contribution=share, std_error=error, reproduction_interval=b)
            for name, share, error, b in parts
        ]
        return Explanation(base=base, estimate=estimates[row], contributions=contributions)

    return Workers(threads).map(explanation, range(len(X)))
