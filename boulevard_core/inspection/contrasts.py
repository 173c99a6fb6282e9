"""Whether the difference between two estimates would survive a fresh sample."""

import numpy as np

from boulevard_core.errors import InputError
from boulevard_core.model import Model
from boulevard_core.predictions import check_level
from boulevard_core.reports import (
    Bounds,
    Contrast,
)
from boulevard_core.uncertainty.raw import RawEstimates


def check_baseline(X: np.ndarray, baseline: np.ndarray) -> None:
    if len(baseline) not in (1, len(X)):
        raise InputError(
            "invalid_baseline",
            f"baseline has {len(baseline):,} rows and data has {len(X):,}. "
            "Send one baseline row, or one for each row of data.",
        )


def contrast(model: Model, X: np.ndarray, baseline: np.ndarray, level: float) -> list[Contrast]:
    check_level(level)
    check_baseline(X, baseline)
    predictor, binning = model.predictor, model.ensemble.binning
    bins = binning.transform(X)
    bases = np.broadcast_to(binning.transform(baseline), bins.shape).copy()
    blocks = model.ensemble.blocks(len(X))
    found = RawEstimates.join(
        [predictor.parts(bins[b]).minus(predictor.parts(bases[b])) for b in blocks]
    )
    same = (baseline == X) | (np.isnan(X) & np.isnan(baseline))
    widths = model.calibration.contrasts.widths(found, level, ~same.all(axis=1))
    errors, half = (part * found.slope for part in widths)
    bounds = Bounds.each(*model.around_difference(found.estimate, half))
    return [
        Contrast(difference=difference, std_error=error, reproduction_interval=interval)
        for difference, error, interval in zip(found.estimate, errors, bounds, strict=True)
    ]
