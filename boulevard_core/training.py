"""From a dataset to a model: tune, fit, calibrate, summarise."""

import numpy as np

from boulevard_core.boosting.losses import influence_of, root_mean_square
from boulevard_core.boosting.sample import Sample
from boulevard_core.compiled.jit import CACHE_FOLDER
from boulevard_core.errors import InputError
from boulevard_core.kernel.summary import convergence_gap, summarise
from boulevard_core.model import Model, TrainingRows
from boulevard_core.params import Params
from boulevard_core.reports import CalibrationReport, Diagnostics
from boulevard_core.seeds import Stream, generator
from boulevard_core.tables import Dataset, Table, prepare
from boulevard_core.uncertainty.calibration import calibrate
from boulevard_core.uncertainty.conformal import NoiseModels
from boulevard_core.uncertainty.coverage import checked_coverage
from boulevard_core.uncertainty.half_samples import BOOTSTRAP_FOLDS, HalfSamples
from boulevard_core.validation.budget import model_bytes, training_work
from boulevard_core.validation.cautions import training_warnings
from boulevard_core.validation.crossfit import cross_fit
from boulevard_core.validation.folds import copy_groups
from boulevard_core.validation.metrics import held_out_rows, measure
from boulevard_core.validation.tuning import tune
from boulevard_core.workers import Batch, Progress, Workers

__all__ = ["check", "is_compiled", "model_bytes", "train", "training_work", "warm_up"]

MOST_COLUMNS = 65_534
"""A node names its feature in 16 bits, and the noise model adds one."""


def check(dataset: Dataset, params: Params) -> None:
    """Refuse what could be seen to be wrong before any work is done."""
    width = dataset.schema.width
    if width > MOST_COLUMNS:
        detail = f"The table gives {width:,} columns. A model takes {MOST_COLUMNS:,} at most."
        raise InputError("too_many_columns", detail)
    if (params.loss == "log_loss") != (dataset.schema.classes is not None):
        raise InputError("invalid_params", "The loss log_loss goes with a two-class target only.")


def train(
    dataset: Dataset,
    params: Params,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """`progress` is called often, from any thread. If it raises, training stops with that error."""
    check(dataset, params)
    workers = Workers(threads, progress)
    sample, groups = Sample.of(dataset), copy_groups(dataset.X, dataset.y)
    settled, trials = tune(sample, groups, params, workers)
    fits = cross_fit(sample, groups, settled, workers)
    full = fits.full

    batch, folds = Batch(workers), range(len(fits.folds))
    half_samples = HalfSamples(fits, batch.check_in)
    summary = batch.add(summarise, full, generator(params, Stream.SUMMARY))
    bootstraps = [batch.add(half_samples.bootstrap, i) for i in folds[:BOOTSTRAP_FOLDS]]
    sketch, rest = batch.add(half_samples.sketch), batch.add(half_samples.estimate_rest)
    pairs = [[batch.add(half_samples.estimate_half, i, half) for half in (0, 1)] for i in folds]
    gap = batch.add(convergence_gap, full, sample.y) if params.loss == "squared_error" else None
    noise = None if params.loss == "log_loss" else NoiseModels(fits, batch.check_in)
    if noise is not None:
        noise_fit = batch.add(noise.fit, None)
        levels = [batch.add(noise.held_levels, i) for i in folds]
    batch.run("calibrating", 1.0)

    halves = [(first.result, second.result) for first, second in pairs]
    calibrated = calibrate(fits, halves, rest.result, [task.result for task in bootstraps])
    coverage = checked_coverage("reproduction", calibrated.held, fits.held)
    conformal = None
    if noise is not None:
        conformal, held = noise.conclude(noise_fit.result, [task.result for task in levels])
        coverage += checked_coverage("prediction", held, fits.held)

    y = dataset.y[fits.held]
    duplicates = int(np.count_nonzero(groups != sample.rows))
    report = CalibrationReport(
        held_out_rows=fits.distinct_held,
        duplicate_rows=duplicates,
        variance_factor=calibrated.variance_factor,
        confidence_factor=calibrated.calibration.confidence_factor,
        highest_level=fits.distinct_held / (fits.distinct_held + 1),
        coverage=coverage,
    )
    if params.structure == "snapshot" and settled.snapshot_iteration is None:
        settled = settled.but(snapshot_iteration=full.snapshot_iteration)
    return Model(
        schema=dataset.schema,
        params=settled,
        n_rows=len(dataset.y),
        ensemble=full.ensemble,
        sketch=sketch.result,
        calibration=calibrated.calibration,
        conformal=conformal,
        training=TrainingRows(full.bins, dataset.y[full.rows], full.rows, dataset.rows[full.rows]),
        sigma=root_mean_square(influence_of(y - fits.held_estimates, params.loss)),
        kernel_summary=summary.result.model_copy(update={"convergence_gap": gap and gap.result}),
        diagnostics=Diagnostics(
            loss=fits.loss,
            metrics=measure(y, fits.held_estimates, params.loss),
            held_out=held_out_rows(fits),
            calibration=report,
            tuning=trials,
        ),
        warnings=[*dataset.warnings, *training_warnings(fits, params, duplicates)],
    )


def is_compiled() -> bool:
    """Whether `warm_up` will find every kernel on disk, and so take a moment only."""
    return CACHE_FOLDER is not None and (CACHE_FOLDER / "complete").exists()


def warm_up() -> None:
    """Compile or load every kernel, by training a tiny model and using it."""
    rows = np.random.default_rng(0).random((8, 2))
    dataset = prepare(Table.from_any(rows), "x2")
    params = Params(
        n_estimators=2, learning_rate=1, max_depth=2, min_samples_leaf=1, max_features=1
    )
    train(dataset, params, threads=1).predict(dataset.X, variance="exact")
    if CACHE_FOLDER is not None:
        (CACHE_FOLDER / "complete").touch()
