"""Partial dependence along one feature, with its reproduction and confidence bands."""

import numpy as np

from boulevard_core.boosting.binning import EDGES
from boulevard_core.boosting.forest import spread
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.errors import InputError
from boulevard_core.inspection.of_class import about
from boulevard_core.model import Model
from boulevard_core.predictions import check_level
from boulevard_core.reports import (
    Bounds,
    Effect,
    EffectPoint,
)
from boulevard_core.rows import Rows
from boulevard_core.uncertainty.raw import RawEstimates
from boulevard_core.workers import checkpoint

BACKGROUND_CELLS = 800_000
"""Rows times trees behind one point of an effect."""

MOST_CATEGORIES = 100


def _flat_ends(
    model: Model, bins: np.ndarray, rows: Rows, column: int, values: np.ndarray, curve: np.ndarray
) -> np.ndarray:
    """Where rows thin out, trees go flat. Their bias is taken as half of how far the curve then
    falls behind the slope that it had just before."""
    seen, score = model.training.bins[:, column], model.sketch.link.score
    seen = seen[seen != MISSING]
    edges, bias = model.ensemble.binning.edges[column], np.zeros(len(values))
    for side, shares in (
        [(-1, [0.2, 0.03]), (1, [0.8, 0.97])] if np.isfinite(edges[0]) and len(seen) else []
    ):
        anchors, heights = np.quantile(seen, shares, method="nearest"), []
        for anchor in anchors:
            bins[:, column] = anchor
            heights.append(score(rows.mean(model.ensemble.predict_binned(bins))))
        inner, outer = edges[np.minimum(anchors - 1, EDGES - 2)]
        if inner != outer:
            rise = (heights[1] - heights[0]) * (values - outer) / (outer - inner)
            behind = (heights[1] + rise - score(curve)) * np.sign(rise)
            bias += (side * (values - outer) > 0) * np.clip(behind, 0, np.abs(rise)) / 2
    return bias


def effect(
    model: Model, feature_name: str, level: float, points: int = 20, k: int | None = None
) -> Effect:
    """`k` is a class's place: by default the second of two, or the commonest of several."""
    check_level(level)
    if k is None:
        several, y = model.schema.outputs > 1, model.training.rows.y
        k = int(np.bincount(y.astype(np.intp)).argmax()) if several else 1
    model, named = about(model, k)
    schema, training = model.schema, model.training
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
    chosen = np.random.default_rng(0).permutation(len(training.rows))[:size]
    background, rows = training.bins[chosen], training.rows[chosen]
    averages, sampling, inflation = [], [], []
    for setting in settings[shown]:
        checkpoint()
        background[:, columns] = setting
        parts = model.predictor.parts(background)
        averages.append(parts.average(rows.weights))
        sampling.append(rows.mean_error(parts.estimate))
        inflation.append(rows.mean(model.bias.inflation(background)))
    found = RawEstimates.join(averages)
    # Another sample would also average over other rows.
    widths = model.calibration.averages.widths(found, level)
    widths = widths.plus(found.on_link(np.array(sampling)), level)
    unlearned = model.unlearned(grid[shown])
    if feature.type == "numeric":
        flat = _flat_ends(model, background, rows, columns[0], values[:, 0], found.estimate)
        unlearned = np.hypot(unlearned, flat)
    sources = np.array(inflation), unlearned
    each = zip(
        shown,
        found.estimate,
        widths.std_error * found.slope,
        Bounds.each(*model.around(found.estimate, widths.half, model.sketch.link)),
        Bounds.each(*model.confidence(found.estimate, widths, *sources, level)),
        strict=True,
    )
    curve = [
        EffectPoint(
            value=labels[i],
            estimate=mean,
            std_error=error,
            reproduction_interval=reproduction,
            confidence_interval=confidence,
        )
        for i, mean, error, reproduction, confidence in each
    ]
    return Effect(**named, feature=feature.name, type=feature.type, level=level, points=curve)
