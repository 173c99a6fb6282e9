"""The held-out loss that each feature saves, given the others. See docs/explanations.md."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from boulevard_core.boosting import Run, Tick
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.losses import root_mean_square, row_losses
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.errors import InputError
from boulevard_core.inspection.refits import stored_sample, with_columns
from boulevard_core.inspection.stand_ins import DRAWS, Conditionals, StandIns
from boulevard_core.model import Model
from boulevard_core.params import Loss
from boulevard_core.predictions import check_level
from boulevard_core.reports import FeatureImportance, Importance
from boulevard_core.seeds import Stream, generator
from boulevard_core.validation.evidence import design_effect, effective_count
from boulevard_core.validation.folds import FOLDS
from boulevard_core.workers import Progress, Workers

MOST_FEATURES = 100
FEWEST_ROWS, MOST_ROWS, MOST_HELD = 1000, 20_000, 6000
FIT_WORK = 8_000_000
"""Rows times trees times sixteens of columns, in one refit."""

SCORING_WORK = 400_000_000
"""Held rows times trees times draws, for all features."""

LOSS_NAMES = {"huber": "absolute_error", "poisson": "poisson_deviance"}


class Saving(BaseModel):
    name: str
    mean: float
    errors: list[tuple[float, float]]
    """A standard error and its degrees of freedom, for each way in which rows miss together."""


class Savings(BaseModel):
    """All that `importance` needs, at any level. It is stored as JSON."""

    loss: str
    held_out_loss: float
    features: list[Saving]
    warnings: list[str]


@dataclass(frozen=True)
class _Refit:
    ensemble: Ensemble
    held: np.ndarray
    bins: np.ndarray
    """Of all the table's rows."""
    estimates: np.ndarray


def measure_savings(model: Model, threads: int = 1, progress: Progress | None = None) -> Savings:
    """The slow part. `progress` is called often, and may raise to stop it."""
    if model.validation is None:
        raise InputError(
            "not_applicable",
            "This model was trained by an earlier release, which kept too little of its rows to "
            "measure importance on held-out ones. Train it again.",
        )
    params, names, workers = model.params, model.schema.names, Workers(threads, progress)
    measured = np.sort(np.argsort(-model.reliance, kind="stable")[:MOST_FEATURES])
    rows, folds = _folds(model, len(measured))
    sample, scheme = stored_sample(model, rows), model.training.scheme
    if params.structure == "held_out":  # the rows that shaped its trees were not kept
        params = params.but(structure="adaptive")

    def refit(index: int) -> _Refit:
        held, rest = folds[index]
        rng = generator(params, Stream.IMPORTANCE, 1, index)
        ensemble = Run(sample.at(rest), params, rng, workers.check_in).finish().ensemble
        bins = ensemble.binning.transform(sample.X)
        return _Refit(ensemble, held, bins, _predict(ensemble, bins[held], workers.check_in))

    refits = workers.map(refit, range(len(folds)))
    held, place = np.unique(np.concatenate([fit.held for fit in refits]), return_inverse=True)
    masses = np.ones(len(held)) if sample.weights is None else sample.weights[held]
    units = None if scheme.units is None else scheme.units[rows]
    clusterings = [labels[rows[held]] for labels in scheme.clusterings]
    if scheme.drifts and units is not None:
        clusterings.append(units[held])

    def by_row(values: list[np.ndarray]) -> np.ndarray:
        return np.bincount(place, np.concatenate(values)) / np.bincount(place)

    columns = np.flatnonzero(np.isin(model.owners, measured))
    conditionals = Conditionals(
        with_columns(sample, columns),
        refits[0].bins[:, columns],
        units,
        generator(params, Stream.IMPORTANCE, 2),
        workers.check_in,
    )

    def saving(feature: int) -> Saving:
        own, rng = model.owners == feature, generator(params, Stream.IMPORTANCE, 3, feature)
        stand_ins = conditionals.stand_ins(np.flatnonzero(own[columns]), rng)
        absent = np.isnan(sample.X[:, own.argmax()])
        saved = []
        for fit in refits:
            drawn = _redrawn(fit, np.flatnonzero(own), stand_ins, absent, workers.check_in)
            saved.append(_rise(sample.y[fit.held], fit.estimates, drawn, params.loss))
        return _summary(names[feature], by_row(saved), masses, clusterings)

    losses = by_row([row_losses(sample.y[fit.held], fit.estimates, params.loss) for fit in refits])
    warnings = []
    if len(measured) < len(names):
        warnings.append(
            f"Importance is measured for the {len(measured)} features that the model relies on "
            f"most. The other {len(names) - len(measured):,} are not listed."
        )
    if len(rows) < len(model.training.y) / 2:
        warnings.append(
            f"Importance is measured on a sample of {len(rows):,} of the training rows, so it can "
            "miss small effects that the model has found."
        )
    return Savings(
        loss=LOSS_NAMES.get(params.loss, params.loss),
        held_out_loss=np.sum(losses * (masses / masses.sum())),
        features=workers.map(saving, measured.tolist()),
        warnings=warnings,
    )


def _folds(model: Model, features: int) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """As many training rows as the limits allow; and among them, each fold's held and its rest."""
    scheme, trees = model.training.scheme, model.params.n_estimators
    most = int(np.clip(FIT_WORK / trees / max(1, model.schema.width / 16), FEWEST_ROWS, MOST_ROWS))
    held = np.clip(SCORING_WORK / (trees * features * DRAWS), FEWEST_ROWS, MOST_HELD)
    share = min(len(model.training.y), most) / FOLDS
    count = scheme.fold_count(int(np.clip(np.ceil(held / share), 2, FOLDS)), 3 * FOLDS)
    count = count if scheme.drifts else min(count, FOLDS)
    folds = scheme.folds(count, generator(model.params, Stream.IMPORTANCE, 0), most)
    parts = [(fold.held[: int(held / len(folds) * 1.5)], fold.rest) for fold in folds]
    rows = np.unique(np.concatenate([rows for part in parts for rows in part]))
    return rows, [(np.searchsorted(rows, a), np.searchsorted(rows, b)) for a, b in parts]


def _predict(ensemble: Ensemble, bins: np.ndarray, tick: Tick) -> np.ndarray:
    estimates = []
    for block in ensemble.blocks(len(bins)):
        tick(0)
        estimates.append(ensemble.estimate(ensemble.forest.route(bins[block]))[0])
    return np.concatenate(estimates)


def _redrawn(
    fit: _Refit, columns: np.ndarray, stand_ins: StandIns, absent: np.ndarray, tick: Tick
) -> np.ndarray:
    """[draw, held row]: the estimates with a stand-in for one feature."""
    bins, own = np.tile(fit.bins[fit.held], (DRAWS, 1, 1)), fit.bins[:, columns]
    # A category that this fit never saw tells it nothing, so there is nothing to take away.
    told = (own[fit.held, 0] != MISSING) | absent[fit.held]
    bins[:, :, columns] = np.where(told[:, None], stand_ins.draws(fit.held, own), own[fit.held])
    return _predict(fit.ensemble, bins.reshape(-1, bins.shape[2]), tick).reshape(DRAWS, -1)


def _rise(y: np.ndarray, estimates: np.ndarray, drawn: np.ndarray, loss: Loss) -> np.ndarray:
    """Each row's rise in loss under the draws' mean. A jackknife takes out the draws' own noise."""

    def rise(move: np.ndarray) -> np.ndarray:
        return row_losses(y, estimates + move, loss) - row_losses(y, estimates, loss)

    moves = drawn - estimates
    total = moves.sum(axis=0)
    without = np.mean([rise((total - move) / (DRAWS - 1)) for move in moves], axis=0)
    return DRAWS * rise(total / DRAWS) - (DRAWS - 1) * without


def _summary(
    name: str, saved: np.ndarray, masses: np.ndarray, clusterings: list[np.ndarray]
) -> Saving:
    unit, count = root_mean_square(saved), effective_count(masses)
    saved = saved / (unit or 1.0)
    mean, rows = float(np.average(saved, None, masses)), max(count - 1, 1.0)
    variance = np.sum((masses * (saved - mean)) ** 2) / masses.sum() ** 2 * count / rows
    # A few rows can agree by chance, which is no certainty.
    variance = max(variance, (mean / count) ** 2)
    errors = [(unit * variance**0.5, rows)]
    for labels in clusterings:
        effect = design_effect(saved, masses, labels)
        clusters = effective_count(np.bincount(np.unique(labels, return_inverse=True)[1], masses))
        # Satterthwaite's: as far as the variance is the clusters', so is the evidence for it.
        shared = 1 - 1 / effect
        freedom = 1 / (shared**2 / max(clusters - 1, 1.0) + (1 - shared) ** 2 / rows)
        errors.append((unit * (variance * effect) ** 0.5, min(freedom, rows)))
    return Saving(name=name, mean=unit * mean, errors=errors)


def importance(savings: Savings, level: float) -> Importance:
    """Student's intervals and one-sided tests, by whichever of the errors is the least sure."""
    from scipy.special import stdtr, stdtrit  # slow to import, and needed nowhere else

    check_level(level)
    features = []
    for saving in sorted(savings.features, key=lambda saving: -saving.mean):
        mean, (errors, freedoms) = saving.mean, np.array(saving.errors).T
        half = np.max(-stdtrit(freedoms, (1 - level) / 2) * errors)
        p_value = np.max(stdtr(freedoms, -mean / errors)) if errors.all() else 1.0
        features.append(
            FeatureImportance(
                name=saving.name,
                importance=mean,
                lower=mean - half,
                upper=mean + half,
                p_value=p_value,
            )
        )
    return Importance(
        features=features,
        level=level,
        loss=savings.loss,
        held_out_loss=savings.held_out_loss,
        warnings=savings.warnings,
    )
