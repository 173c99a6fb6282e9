"""Whether two models differ by more than sampling explains."""

import numpy as np

from boulevard_core.errors import InputError
from boulevard_core.model import Model
from boulevard_core.reports import (
    Bounds,
    Comparison,
    Move,
)
from boulevard_core.tables import listing


def compare(
    model: Model, X: np.ndarray, other: Model, other_X: np.ndarray, level: float, top: int
) -> Comparison:
    """`X` and `other_X` are the same rows, each read by its own model's schema."""
    if len(X) == 0:
        raise InputError("too_few_rows", "There are no rows to compare the models on. Send some.")
    if model.schema.classes != other.schema.classes:
        alone = {*(model.schema.classes or ())} ^ {*(other.schema.classes or ())}
        raise InputError(
            "not_applicable",
            "The two models do not estimate the same thing: their classes differ. Only one of "
            f"them has {listing(sorted(alone))}. Evaluate each by itself, and choose.",
        )
    own, theirs = model.predict(X, level=level), other.estimates(other_X)
    if own.classes and theirs.ndim > 1:
        theirs = theirs[own.classes.probabilities.argmax(axis=0), np.arange(len(X))]
    lower, upper = own.intervals["reproduction"]
    moved = np.abs(theirs - own.estimate)
    half = np.maximum(upper - own.estimate, own.estimate - lower)
    # An interval of no width makes any move infinite, which JSON cannot say.
    distance = moved / np.maximum(half, np.maximum(moved * 1e-12, np.finfo(float).tiny))
    return Comparison(
        share_outside=np.mean((theirs < lower) | (theirs > upper)),
        expected_share=round(1 - level, 15),
        rows=[
            Move(
                row=i,
                estimate=own.estimate[i],
                other_estimate=theirs[i],
                reproduction_interval=Bounds(lower=lower[i], upper=upper[i]),
                distance=distance[i],
            )
            for i in np.argsort(-distance, kind="stable")[:top]
        ],
    )
