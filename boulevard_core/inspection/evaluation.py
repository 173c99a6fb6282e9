"""A model's errors and coverage on labelled rows."""

import numpy as np

from boulevard_core.model import Model, check_level
from boulevard_core.reports import (
    Evaluation,
)
from boulevard_core.validation.metrics import measure


def evaluate(model: Model, X: np.ndarray, y: np.ndarray, level: float) -> Evaluation:
    check_level(level)
    estimate, coverage = model.ensemble.predict(X), None
    if model.conformal is not None:
        lower, upper = model.conformal.interval(X, estimate, level)
        coverage = float(np.mean((lower <= y) & (y <= upper)))
    metrics = measure(y, estimate, model.params.loss).model_dump()
    return Evaluation(**metrics, n_rows=len(y), level=level, prediction_coverage=coverage)
