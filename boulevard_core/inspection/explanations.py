"""Why a row got its estimate, and which of the reasons would survive a fresh sample."""

import numpy as np

from boulevard_core.model import Model
from boulevard_core.predictions import check_level
from boulevard_core.reports import Bounds, Contribution, Explanation
from boulevard_core.uncertainty.sizing import Widths
from boulevard_core.workers import Workers, checkpoint

SOLVE_STEPS_A_NODE = 20


def explain_work(model: Model, n_rows: int) -> float:
    """In the units of `TrainingRows.solve_work`."""
    return n_rows * model.background.steps * SOLVE_STEPS_A_NODE


def explain(model: Model, X: np.ndarray, level: float, threads: int = 1) -> list[Explanation]:
    check_level(level)
    background, bins = model.background, model.ensemble.binning.transform(X)
    base, estimates = background.base, model.ensemble.predict(X)

    def explanation(row: int) -> Explanation:
        checkpoint()
        found, each = background.shapley.contributions(bins[row], background.others)
        floor = model.calibration.contribution_floor * background.differing(bins[row])
        widths = model.calibration.contrasts.widths(found, level, floor)
        sampling = background.sampling_errors(each, found.estimate)
        errors, half = Widths(*(part * found.slope for part in widths)).plus(sampling, level)
        bounds = Bounds.each(*model.around_difference(found.estimate, half))
        parts = zip(model.schema.names, found.estimate, errors, bounds, strict=True)
        contributions = [
            Contribution(feature=name, contribution=share, std_error=error, reproduction_interval=b)
            for name, share, error, b in parts
        ]
        return Explanation(base=base, estimate=estimates[row], contributions=contributions)

    return Workers(threads).map(explanation, range(len(X)))
