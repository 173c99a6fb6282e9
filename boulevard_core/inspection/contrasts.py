"""Whether the difference between two estimates would survive a fresh sample."""

from typing import Any

import numpy as np

from boulevard_core.errors import InputError
from boulevard_core.inspection.of_class import about, classes_of_rows
from boulevard_core.model import Model
from boulevard_core.predictions import check_level
from boulevard_core.reports import (
    Bounds,
    Contrast,
)
from boulevard_core.uncertainty.raw import LinearParts, RawEstimates


def check_baseline(X: np.ndarray, baseline: np.ndarray) -> None:
    if len(baseline) not in (1, len(X)):
        raise InputError(
            "invalid_baseline",
            f"baseline has {len(baseline):,} rows and data has {len(X):,}. "
            "Send one baseline row, or one for each row of data.",
        )


def contrast(
    model: Model, X: np.ndarray, baseline: np.ndarray, level: float, k: int | None = None
) -> list[Contrast]:
    """`k` is a class's place."""
    check_level(level)
    check_baseline(X, baseline)
    classes, baseline = classes_of_rows(model, X, k), np.broadcast_to(baseline, X.shape)
    found: dict[int, Contrast] = {}
    for each in np.unique(classes):
        rows = np.flatnonzero(classes == each)
        found |= zip(
            rows, _contrast(*about(model, each), X[rows], baseline[rows], level), strict=True
        )
    return [found[row] for row in range(len(X))]


def _contrast(
    model: Model, named: dict[str, Any], X: np.ndarray, baseline: np.ndarray, level: float
) -> list[Contrast]:
    def parts(matrix: np.ndarray) -> LinearParts:
        features, offset = model.split(matrix)
        return model.predictor.parts(model.ensemble.binning.transform(features), offset)

    blocks = model.ensemble.blocks(len(X))
    found = RawEstimates.join([parts(X[b]).minus(parts(baseline[b])) for b in blocks])
    same = (baseline == X) | (np.isnan(X) & np.isnan(baseline))
    widths = model.calibration.contrasts.widths(found, level, ~same.all(axis=1))
    errors, half = (part * found.slope for part in widths)
    bounds = Bounds.each(*model.around_difference(found.estimate, half))
    return [
        Contrast(**named, difference=difference, std_error=error, reproduction_interval=interval)
        for difference, error, interval in zip(found.estimate, errors, bounds, strict=True)
    ]
