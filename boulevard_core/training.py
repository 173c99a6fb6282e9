"""From a dataset to a model: tune, fit, calibrate, summarise."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from boulevard_core import diagnostics
from boulevard_core.budget import model_bytes, training_work
from boulevard_core.calibration import calibrate
from boulevard_core.compiled.jit import CACHE_FOLDER
from boulevard_core.conformal import NoiseModels
from boulevard_core.crossfit import CrossFit, cross_fit
from boulevard_core.errors import InputError
from boulevard_core.folds import copy_groups
from boulevard_core.losses import influence_of, root_mean_square
from boulevard_core.model import Model, TrainingRows
from boulevard_core.params import Params
from boulevard_core.probing import BOOTSTRAP_FOLDS, Prober
from boulevard_core.reports import CalibrationReport, Diagnostics
from boulevard_core.sample import Sample
from boulevard_core.seeds import Stream, generator
from boulevard_core.summary import convergence_gap, summarise
from boulevard_core.tables import Dataset, Table, prepare
from boulevard_core.tuning import tune
from boulevard_core.workers import Progress, Workers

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


def _second_pass(
    fits: CrossFit, prober: Prober, noise: NoiseModels | None, workers: Workers
) -> dict[str, list[Any]]:
    """Run side by side all that needs the first fits, and gather the results by kind."""
    folds, params = range(len(fits.folds)), fits.params
    jobs: dict[str, list[Callable[[], Any]]] = {
        "summary": [partial(summarise, fits.full, generator(params, Stream.SUMMARY))],
        "bootstraps": [partial(prober.bootstrap, i) for i in folds[:BOOTSTRAP_FOLDS]],
        "sketch": [prober.sketch],
        "rest": [prober.probe_rest],
        "probes": [partial(prober.probe, i, half) for i in folds for half in (0, 1)],
    }
    if params.loss == "squared_error":
        jobs["gap"] = [partial(convergence_gap, fits.full, fits.sample.y)]
    if noise is not None:
        jobs["noise"] = [partial(noise.fit, None)]
        jobs["levels"] = [partial(noise.held_levels, i) for i in folds]
    queue = [job for kind in jobs.values() for job in kind]
    workers.begin("calibrating", 1.0, work=len(queue))

    def run(job: Callable[[], Any]) -> Any:
        result = job()
        workers.tick(1)
        return result

    results = iter(workers.map(run, queue))
    return {name: [next(results) for _ in kind] for name, kind in jobs.items()}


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

    def check_in(_: float) -> None:
        workers.tick(0)

    prober = Prober(fits, check_in)
    noise = None if params.loss == "log_loss" else NoiseModels(fits, check_in)
    found = _second_pass(fits, prober, noise, workers)
    probes = list(zip(found["probes"][::2], found["probes"][1::2], strict=True))
    findings = calibrate(fits, probes, found["rest"][0], found["bootstraps"])
    coverage = diagnostics.checked_coverage("reproduction", findings.held, fits.held)
    conformal = None
    if noise is not None:
        conformal, held = noise.conclude(found["noise"][0], found["levels"])
        coverage += diagnostics.checked_coverage("prediction", held, fits.held)

    y = dataset.y[fits.held]
    duplicates = int(np.count_nonzero(groups != sample.rows))
    report = CalibrationReport(
        held_out_rows=fits.distinct_held,
        duplicate_rows=duplicates,
        variance_factor=findings.variance_factor,
        confidence_factor=findings.calibration.confidence_factor,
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
        sketch=found["sketch"][0],
        calibration=findings.calibration,
        conformal=conformal,
        training=TrainingRows(full.bins, dataset.y[full.rows], full.rows, dataset.rows[full.rows]),
        sigma=root_mean_square(influence_of(y - fits.held_estimates, params.loss)),
        kernel_summary=found["summary"][0].model_copy(
            update={"convergence_gap": found.get("gap", [None])[0]}
        ),
        diagnostics=Diagnostics(
            loss=fits.loss,
            metrics=diagnostics.measure(y, fits.held_estimates, params.loss),
            held_out=diagnostics.held_out_rows(fits),
            calibration=report,
            tuning=trials,
        ),
        warnings=[*dataset.warnings, *diagnostics.training_warnings(fits, params, duplicates)],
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
