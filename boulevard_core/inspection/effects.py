"""Partial dependence along one feature, with a reproduction band."""

import math

import numpy as np

from boulevard_core.boosting.forest import spread
from boulevard_core.boosting.losses import root_mean_square
from boulevard_core.errors import InputError
from boulevard_core.model import Model, widths
from boulevard_core.predictions import check_level
from boulevard_core.reports import (
    Bounds,
    Effect,
    EffectPoint,
)
from boulevard_core.uncertainty.quantiles import normal_bound
from boulevard_core.uncertainty.raw import RawEstimates
from boulevard_core.validation.evidence import effective_rows

BACKGROUND_CELLS = 800_000
"""Rows times trees behind one point of an effect."""

MOST_CATEGORIES = 100


def effect(model: Model, feature_name: str, level: float, points: int = 20) -> Effect:
    check_level(level)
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
    chosen = np.random.default_rng(0).permutation(len(training.y))[:size]
    background, clusterings = training.bins[chosen], training.scheme.clusterings
    weights = None if training.weights is None else training.weights[chosen]
    averages, deviations = [], []
    for setting in settings[shown]:
        background[:, columns] = setting
        parts = model.predictor.parts(background)
        averages.append(parts.average(weights))
        worth = effective_rows([parts.estimate], chosen, training.weights, clusterings)
        spread_out = root_mean_square(parts.estimate - averages[-1].estimate, weights)
        deviations.append(spread_out / math.sqrt(worth))
    found = RawEstimates.join(averages)
    errors, half = widths(model.calibration.averages, found.total(), level)
    # Another sample would also average over other rows.
    sampling = np.array(deviations)
    errors = np.hypot(errors, sampling)
    half = np.hypot(half, math.sqrt(2) * normal_bound(level) * sampling)
    rows = zip(
        shown, found.estimate, errors, Bounds.each(*model.around(found.estimate, half)), strict=True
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
