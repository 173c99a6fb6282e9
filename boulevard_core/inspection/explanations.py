"""Why a row got its estimate, and which of the reasons would survive a fresh sample."""

from typing import Any

import numpy as np

from boulevard_core.inspection.of_class import about, classes_of_rows
from boulevard_core.model import Model
from boulevard_core.predictions import check_level
from boulevard_core.reports import Bounds, Contribution, Explanation
from boulevard_core.uncertainty.sizing import Widths
from boulevard_core.workers import Workers, checkpoint

SOLVE_STEPS_A_NODE = 20


def explain_work(model: Model, n_rows: int) -> float:
    """In the units of `TrainingRows.solve_work`."""
    return n_rows * about(model, 1)[0].background.steps * SOLVE_STEPS_A_NODE


def explain(
    model: Model, X: np.ndarray, level: float, threads: int = 1, k: int | None = None
) -> list[Explanation]:
    """`k` is a class's place."""
    check_level(level)
    classes, (X, offset) = classes_of_rows(model, X, k), model.split(X)
    bins, offsets = model.ensemble.binning.transform(X), np.broadcast_to(offset, len(X))

    def explanation(row: int) -> Explanation:
        checkpoint()
        own, named = about(model, classes[row])
        return Explanation(**named, **_of_row(own, bins[row], offsets[row], level))

    return Workers(threads).map(explanation, range(len(X)))


def _of_row(model: Model, bins: np.ndarray, offset: float, level: float) -> dict[str, Any]:
    """The row is set against others of its own exposure, so every part is in proportion to it."""
    background, exposure = model.background, np.exp(offset)
    found, each = background.shapley.contributions(bins, background.others)
    floor = model.calibration.contribution_floor * background.differing(bins)
    widths = model.calibration.contrasts.widths(found, level, floor)
    sampling = background.sampling_errors(each, found.estimate)
    errors, half = Widths(*(part * found.slope for part in widths)).plus(sampling, level)
    shares, errors, half = found.estimate * exposure, errors * exposure, half * exposure
    bounds = Bounds.each(*model.around_difference(shares, half))
    parts = zip(model.schema.names, shares, errors, bounds, strict=True)
    return {
        "base": background.base * exposure,
        "estimate": model.ensemble.predict_binned(bins[None], offset)[0],
        "contributions": [
            Contribution(feature=name, contribution=share, std_error=error, reproduction_interval=b)
            for name, share, error, b in parts
        ],
    }
