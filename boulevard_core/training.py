"""From a dataset to a model: tune, fit, calibrate, summarise."""

from dataclasses import replace

import numpy as np

from boulevard_core.boosting.losses import influence_of, root_mean_square
from boulevard_core.boosting.sample import Sample
from boulevard_core.errors import CellError, InputError
from boulevard_core.kernel.summary import convergence_gap, summarise
from boulevard_core.model import Model, TrainingRows, category_codes
from boulevard_core.params import Params
from boulevard_core.reports import CalibrationReport, Coverage, Diagnostics, Horizon, Validation
from boulevard_core.seeds import Stream, generator
from boulevard_core.soundness import check_kernels
from boulevard_core.tables import Dataset, Support, quote
from boulevard_core.tables.dates import DAY
from boulevard_core.uncertainty.blanks import blank_out, measure_blanks
from boulevard_core.uncertainty.calibration import CalibrationFit, calibrate
from boulevard_core.uncertainty.coverage import checked_coverage, forecast_scores
from boulevard_core.uncertainty.distribution_fit import fit_distribution
from boulevard_core.uncertainty.half_samples import BOOTSTRAP_FOLDS, HalfSamples
from boulevard_core.validation.budget import model_bytes, training_work
from boulevard_core.validation.cautions import training_warnings
from boulevard_core.validation.copies import find_originals
from boulevard_core.validation.crossfit import CrossFit, cross_fit
from boulevard_core.validation.metrics import held_out_rows, measure
from boulevard_core.validation.schemes import ByTime, scheme_for
from boulevard_core.validation.suspects import find_suspects, suspect_warning
from boulevard_core.validation.tuning import tune
from boulevard_core.workers import Batch, Progress, Workers, one_blas_thread

__all__ = ["check", "model_bytes", "train", "training_work"]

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
    if params.loss == "poisson" and dataset.y.min() < 0:
        row, column = int(dataset.rows[(dataset.y < 0).argmax()]), dataset.schema.target
        fault = f"{dataset.y[dataset.y < 0][0]:.10g} is negative"
        raise InputError(
            "invalid_target",
            f"Column {quote(column)}, row {row}: {fault}, and the loss poisson needs a target that "
            "never is. Correct the cell, or choose another loss.",
            [CellError(row=row, column=column, message=fault)],
        )


def train(
    dataset: Dataset,
    params: Params,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """`progress` is called often, from any thread. If it raises, training stops with that error."""
    check(dataset, params)
    check_kernels(train)
    with one_blas_thread():
        return _train(_with_support(dataset, params), params, Workers(threads, progress))


def _train(dataset: Dataset, params: Params, workers: Workers) -> Model:
    schema, sample = dataset.schema, Sample.of(dataset)
    originals = find_originals(dataset.X, dataset.y, schema.offsets)
    scheme = scheme_for(len(dataset.y), originals, dataset.groups, dataset.times)
    settled, trials = tune(sample, scheme, params, workers)
    fits = cross_fit(sample, scheme, settled, workers)
    full = fits.full

    batch, folds = Batch(workers), range(len(fits.folds))
    half_samples = HalfSamples(fits, workers.check_in)
    shaped = schema.support and batch.add(fit_distribution, fits, schema.support, workers.check_in)
    summary = batch.add(summarise, full, generator(params, Stream.SUMMARY))
    bootstraps = [batch.add(half_samples.bootstrap, i) for i in folds[:BOOTSTRAP_FOLDS]]
    sketch, rest = batch.add(half_samples.sketch), batch.add(half_samples.estimate_rest)
    pairs = [[batch.add(half_samples.estimate_half, i, half) for half in (0, 1)] for i in folds]
    gap = batch.add(convergence_gap, full, sample.y) if params.loss == "squared_error" else None
    blanked = batch.add(blank_out, fits, schema, workers.check_in)
    batch.run("calibrating", 0.99)

    halves = [(first.result, second.result) for first, second in pairs]
    calibrated = calibrate(fits, halves, rest.result, [task.result for task in bootstraps])
    coverage = checked_coverage("reproduction", calibrated.held, fits.held, fits)
    y, weights = dataset.y[fits.held], sample.weights_of(fits.held)
    metrics = measure(y, fits.held_estimates, params.loss, weights)
    judged, forecast = (shaped.result.rows, shaped.result.forecast) if shaped else (fits.held, None)
    if forecast is not None:
        scores = forecast_scores(forecast, dataset.y[judged])
        coverage += checked_coverage("prediction", scores, judged, fits)
        metrics.crps = sample.mean(forecast.crps(dataset.y[judged]), judged)
    blanks = measure_blanks(fits, schema, blanked.result, judged, forecast)

    suspects = find_suspects(fits, dataset, blanks.growth_by_name(schema), workers)
    validation = Validation(scheme=scheme.name, suspects=suspects)
    if schema.clock is not None and dataset.times is not None:
        clock = schema.clock.model_copy(update={"reach": ByTime(dataset.times).reach()})
        schema = schema.but(clock=clock)
        validation.horizon = Horizon(
            length=clock.reach / (DAY if clock.dates else 1), unit="days" if clock.dates else None
        )
    report = _calibration_report(fits, dataset, originals, calibrated, coverage)
    if params.structure == "snapshot" and settled.snapshot_iteration is None:
        settled = settled.but(snapshot_iteration=full.snapshot_iteration)
    sampling = dataset.roles | ({} if originals is None else {"originals": originals})
    codes = category_codes(dataset.X, schema)
    workers.begin("calibrating", 1.0)
    workers.tick(1)
    return Model(
        schema=schema,
        params=settled,
        n_rows=len(dataset.y),
        ensemble=full.ensemble,
        sketch=sketch.result,
        calibration=calibrated.calibration,
        conformal=None,
        distribution=shaped.result.distribution if shaped else None,
        blanks=blanks,
        validation=validation,
        training=TrainingRows(
            full.bins,
            dataset.y[full.rows],
            full.rows,
            dataset.rows[full.rows],
            **{name: values[full.rows] for name, values in sampling.items()},
            codes=None if codes is None else codes[full.rows],
        ),
        sigma=root_mean_square(influence_of(y - fits.held_estimates, params.loss), weights),
        kernel_summary=summary.result.model_copy(update={"convergence_gap": gap and gap.result}),
        diagnostics=Diagnostics(
            loss=fits.loss,
            metrics=metrics,
            held_out=held_out_rows(fits),
            calibration=report,
            tuning=trials,
        ),
        warnings=[
            *(suspect_warning(suspect, metrics.rmse) for suspect in suspects),
            *dataset.warnings,
            *training_warnings(fits, params, report, metrics.r2),
        ],
    )


def _with_support(dataset: Dataset, params: Params) -> Dataset:
    """A job that release 1 queued has none, and was promised no bounds."""
    if dataset.schema.support is not None or params.loss == "log_loss":
        return dataset
    return replace(dataset, schema=dataset.schema.but(support=Support()))


def _calibration_report(
    fits: CrossFit,
    dataset: Dataset,
    originals: np.ndarray | None,
    calibrated: CalibrationFit,
    coverage: list[Coverage],
) -> CalibrationReport:
    groups, times = (
        None if labels is None else len(np.unique(labels[fits.held]))
        for labels in (dataset.groups, dataset.times)
    )
    scarcest = min(count for count in (fits.distinct_held, groups, times) if count)
    return CalibrationReport(
        held_out_rows=fits.distinct_held,
        held_out_groups=groups,
        held_out_times=times,
        duplicate_rows=0 if originals is None else len(originals) - len(np.unique(originals)),
        variance_factor=calibrated.variance_factor,
        confidence_factor=calibrated.calibration.confidence_factor,
        highest_level=scarcest / (scarcest + 1),
        coverage=coverage,
    )
