"""Questions put to a model: what drove an estimate, whether a difference is real, and so on."""

import math

import numpy as np

from boulevard_core.diagnostics import measure
from boulevard_core.errors import InputError
from boulevard_core.forest import spread
from boulevard_core.model import Model, check_level, widths
from boulevard_core.quantiles import normal_bound
from boulevard_core.readings import Reading
from boulevard_core.reports import (
    Bounds,
    Comparison,
    Contrast,
    Effect,
    EffectPoint,
    Evaluation,
    Move,
    RowInfluence,
    Weight,
)

MATRIX_ROWS = 2000
BACKGROUND_CELLS = 800_000
"""Rows times trees behind one point of an effect."""

MOST_CATEGORIES = 100


def kernel_matrix(model: Model) -> np.ndarray:
    """K itself. For `held_out`, rows that only shaped the trees have no weight in it."""
    if model.n_rows > MATRIX_ROWS:
        raise InputError(
            "too_many_rows",
            f"The kernel matrix is given for at most {MATRIX_ROWS:,} training rows, and this model "
            f"has {model.n_rows:,}. Use the kernel summary, or influence for single rows.",
        )
    kernel, positions = model.kernel(), model.training.positions
    matrix = np.zeros((model.n_rows, model.n_rows))
    for start in range(0, kernel.n, 32):
        block = slice(start, start + 32)
        matrix[np.ix_(positions, positions[block])] = kernel.columns(kernel.leaves[:, block])
    return matrix


def influence(model: Model, X: np.ndarray, top: int) -> list[RowInfluence]:
    """The weights of the training targets in the kernel ridge limit at each row."""
    if model.params.loss != "squared_error":
        raise InputError(
            "not_applicable",
            f"With the loss {model.params.loss} an estimate is not a weighted sum of the training "
            "targets, so there are no weights to show. Train with squared_error to see them.",
        )
    training, centre, rows = model.training, model.ensemble.link.centre, []
    for solved in model.weights(X, solved=True):
        weights = model.ensemble.rescale * solved
        weights += (1 - weights.sum()) / len(weights)  # what the trees leave, the mean of y takes
        rows.append(
            RowInfluence(
                limit_estimate=centre + np.sum(weights * (training.y - centre)),
                effective_neighbours=1 / np.sum(weights**2),
                weights=[
                    Weight(row=training.table_rows[i], weight=weights[i], target=training.y[i])
                    for i in np.argsort(-np.abs(weights), kind="stable")[:top]
                ],
            )
        )
    return rows


def _bounds(lower: np.ndarray, upper: np.ndarray) -> list[Bounds]:
    return [Bounds(lower=a, upper=b) for a, b in zip(lower.tolist(), upper.tolist(), strict=True)]


def contrast(model: Model, X: np.ndarray, baseline: np.ndarray, level: float) -> list[Contrast]:
    check_level(level)
    if len(baseline) not in (1, len(X)):
        raise InputError(
            "invalid_baseline",
            f"baseline has {len(baseline):,} rows and data has {len(X):,}. "
            "Send one baseline row, or one for each row of data.",
        )
    reader, binning = model.reader, model.ensemble.binning
    bins = binning.transform(X)
    bases = np.broadcast_to(binning.transform(baseline), bins.shape).copy()
    blocks = model.ensemble.blocks(len(X))
    reading = Reading.join([reader.terms(bins[b]).minus(reader.terms(bases[b])) for b in blocks])
    same = (baseline == X) | (np.isnan(X) & np.isnan(baseline))
    floor = np.where(same.all(axis=1), 0.0, model.calibration.contrast_floor)
    errors, half = widths(model.calibration.contrasts, np.hypot(reading.total(), floor), level)
    bounds = _bounds(*model.around(reading.estimate, half, lowest=-1.0))
    return [
        Contrast(difference=difference, std_error=error, reproduction_interval=interval)
        for difference, error, interval in zip(reading.estimate, errors, bounds, strict=True)
    ]


def effect(model: Model, feature_name: str, level: float, points: int = 20) -> Effect:
    check_level(level)
    schema, training = model.schema, model.training.bins
    labels, columns, values = schema.grid(feature_name, points)
    feature = schema.features[schema.offsets.index(columns[0])]
    if not labels:
        detail = f"The feature {feature.name!r} had no values in training, so it has no effect."
        raise InputError("not_applicable", detail)
    grid = np.full((len(labels), schema.width), np.nan)
    grid[:, columns] = values
    settings = model.ensemble.binning.transform(grid)[:, columns]
    shown = np.arange(len(labels))
    if feature.type == "categorical" and len(labels) > MOST_CATEGORIES:
        # From the lowest target mean to the highest, which is the order of their bins.
        shown = np.argsort(settings[:, 0], kind="stable")[spread(len(labels), MOST_CATEGORIES)]

    size = max(100, BACKGROUND_CELLS // len(model.ensemble.forest))
    background = training[np.random.default_rng(0).permutation(len(training))[:size]]
    readings, deviations = [], []
    for setting in settings[shown]:
        background[:, columns] = setting
        terms = model.reader.terms(background)
        readings.append(terms.average())
        deviations.append(terms.estimate.std())
    reading = Reading.join(readings)
    errors, half = widths(model.calibration.averages, reading.total(), level)
    # Another sample would also average over other rows.
    sampling = np.array(deviations) / math.sqrt(len(background))
    errors = np.hypot(errors, sampling)
    half = np.hypot(half, math.sqrt(2) * normal_bound(level) * sampling)
    rows = zip(
        shown, reading.estimate, errors, _bounds(*model.around(reading.estimate, half)), strict=True
    )
    return Effect(
        feature=feature.name,
        type=feature.type,
        level=level,
        points=[
            EffectPoint(value=labels[i], estimate=mean, std_error=error, reproduction_interval=band)
            for i, mean, error, band in rows
        ],
    )


def compare(
    model: Model, X: np.ndarray, other: Model, other_X: np.ndarray, level: float, top: int
) -> Comparison:
    """`X` and `other_X` are the same rows, each read by its own model's schema."""
    if len(X) == 0:
        raise InputError("too_few_rows", "There are no rows to compare the models on. Send some.")
    if model.schema.classes != other.schema.classes:
        raise InputError(
            "not_applicable",
            "The two models do not estimate the same thing: their classes differ, or only one "
            "has classes. Compare models of the same target.",
        )
    own, theirs = model.predict(X, level=level), other.ensemble.predict(other_X)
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


def evaluate(model: Model, X: np.ndarray, y: np.ndarray, level: float) -> Evaluation:
    check_level(level)
    estimate, coverage = model.ensemble.predict(X), None
    if model.conformal is not None:
        lower, upper = model.conformal.interval(X, estimate, level)
        coverage = float(np.mean((lower <= y) & (y <= upper)))
    metrics = measure(y, estimate, model.params.loss).model_dump()
    return Evaluation(**metrics, n_rows=len(y), level=level, prediction_coverage=coverage)
