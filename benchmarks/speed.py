"""Speed beside the peers, in one run on the same threads: python -m benchmarks.speed --data DIR"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Literal, get_args

import numpy as np
import polars as pl

from benchmarks import large_table, peers, serving
from benchmarks.problems import Rows, read_table
from benchmarks.report import machine, print_table, verdict
from boulevard_core import BoulevardRegressor
from boulevard_core.params import Interval
from boulevard_core.warming import warm_up
from boulevard_core.workers import available_threads

THREADS = available_threads()
MILLION = 1_000_000
GB = 10**9 / 2**20
"""In the MB of 2^20 bytes that the system reports."""

PARTS = ["batch", "serving", "fit", "million", "ten-million"]
DATABASES = ["sqlite", "postgres"]
Line = list[str]


def _race(repeats: int, *runners: Callable[[int], object]) -> list[float]:
    """Median seconds of each. They take turns, so that a drift in the machine hits all alike."""
    times: list[list[float]] = [[] for _ in runners]
    for repeat in range(repeats):
        for runner, record in zip(runners, times, strict=True):
            start = time.perf_counter()
            runner(repeat)
            record.append(time.perf_counter() - start)
    return [median(record) for record in times]


def _time(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def _ratio(work: str, ours: float, peer: str, theirs: float, most: float) -> Line:
    ratio = ours / theirs
    figures = [_time(ours), f"{peer}: {_time(theirs)}", f"{ratio:.3g}", f"≤ {most:g}"]
    return [work, *figures, verdict(ratio <= most)]


def _limit(work: str, value: float, unit: str, most: float) -> Line:
    shown = f"{value:,.{2 if value < 10 else 0}f} {unit}"
    return [work, shown, "", "", f"≤ {most:,} {unit}", verdict(value <= most)]


def _figure(work: str, ours: str, beside: str = "", ratio: str = "") -> Line:
    """One that has no target."""
    return [work, ours, beside, ratio, "", ""]


def _frame(rows: Rows) -> pl.DataFrame:
    return pl.DataFrame(
        {name: column.to_numpy() for name, column in rows.X.items()} | {"y": rows.y}
    )


def _train_and_predict(rows: Rows, queries: Rows, repeats: int) -> list[Line]:
    X, n, models = queries.numbers(), len(rows), {}

    def ours(seed: int) -> None:
        models["ours"] = BoulevardRegressor(random_state=seed).fit(rows.numbers(), rows.y)

    def mapie(_: int) -> None:
        models["mapie"] = peers.mapie(rows.numbers(), rows.y, 0.95, THREADS)

    training = _race(repeats, ours, mapie)
    ours(0)  # the model that the server will train
    lightgbm = peers.lightgbm(THREADS).fit(rows.numbers(), rows.y)
    # The estimator has no one call for all of these, as the service has.
    model, deciles = models["ours"]._model, [i / 10 for i in range(1, 10)]
    everything = partial(model.predict, intervals=get_args(Interval), quantiles=deciles)
    with_intervals, with_all, bare = _race(
        15,
        lambda _: models["ours"].predict_interval(X),
        lambda _: everything(X, threads=THREADS),
        lambda _: lightgbm.predict(X),
    )
    [conformal] = _race(3, lambda _: models["mapie"].predict_interval(X))
    over_http = serving.batch_over_http(_frame(rows), _frame(queries).drop("y"))
    uploaded = serving.upload_to_ready(_frame(rows), repeats)
    work = f"5,000 rows with reproduction intervals, model of {n:,}"
    return [
        _ratio(f"Training on {n:,} rows", training[0], "MAPIE", training[1], 2),
        _ratio("The same, upload to ready", uploaded, "MAPIE", training[1], 1),
        _ratio(f"{work}, in process", with_intervals, "LightGBM, bare", bare, 0.9),
        _ratio("The same over HTTP, JSON", over_http["json"], "MAPIE in process", conformal, 0.1),
        _ratio("The same over HTTP, CSV", over_http["csv"], "MAPIE in process", conformal, 0.1),
        _ratio("In process, 3 intervals and 9 quantiles", with_all, "LightGBM, bare", bare, 2),
    ]


def _small_table(rows: Rows, python: Path | None) -> Line:
    work, ours = "Upload to ready, 1,000 rows", serving.upload_to_ready(_frame(rows))
    if python is None:
        return [work, _time(ours), "boulevard-boosting: not run", "", "≤ 0.125", ""]
    theirs = median(float(peers.boulevard_boosting(python, rows)["seconds"]) for _ in range(3))
    return _ratio(work, ours, "boulevard-boosting", theirs, 0.125)


def _one_row(rows: Rows) -> list[Line]:
    found = serving.one_row(_frame(rows))
    ours, trivial = (
        f"{load.requests_a_second:,.0f}/s, p50 {load.p50_ms:.1f} ms, p99 {load.p99_ms:.1f} ms"
        for load in (found.idle, found.trivial)
    )
    share = found.throughput_ratio
    busy, idle = found.training.p99_ms / 1000, found.idle.p99_ms / 1000
    work = "One row, 16 connections"
    return [
        [work, ours, f"trivial route: {trivial}", f"{share:.2f}", "≥ 0.57", verdict(share >= 0.57)],
        _ratio("One-row p99 while a model trains", busy, "idle", idle, 5),
    ]


def _fit_of_a_million() -> list[Line]:
    ours, theirs = (large_table.fit(name, MILLION, THREADS) for name in ("boulevard", "lightgbm"))
    errors = f"{ours.rmse:.4f}", f"LightGBM: {theirs.rmse:.4f}", f"{ours.rmse / theirs.rmse:.3f}"
    return [
        _ratio("1,000,000 × 20, in process", ours.seconds, "LightGBM, bare", theirs.seconds, 2.5),
        _limit("Its peak memory", ours.peak_mb / GB, "GB", 1.2),
        _figure("Its RMSE on new rows", *errors),
    ]


def _tenfold(n: int, database: str, form: Literal["CSV", "Parquet"], most: float) -> list[Line]:
    """A table of n rows through the service, beside one of a tenth as many."""
    small, large = (serving.scale(rows, database, form) for rows in (n // 10, n))
    times = large.upload_to_ready_seconds, small.upload_to_ready_seconds
    lines = [
        _ratio(f"{n:,} × 20 as {form}, {database}", times[0], f"{n // 10:,} rows", times[1], most)
    ]
    million = large if n == MILLION else small
    lines += [
        _limit("Largest process, at a million rows", million.largest_process_mb / GB, "GB", 1.2),
        _limit("The model, at a million rows", million.model_mb, "MB", 200),
    ]
    if n > MILLION:
        lines += [
            _limit(f"All processes, at {n:,} rows", large.all_processes_mb / GB, "GB", 8),
            _figure(f"The model, at {n:,} rows", f"{large.model_mb:,.0f} MB"),
        ]
    predicted = f"{_time(large.predict_seconds)}, {large.predict_peak_mb / GB:.2f} GB"
    return [*lines, _figure("Loaded, and 1,000,000 rows predicted, CSV both ways", predicted)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder that has casp.csv")
    parser.add_argument("--boulevard-boosting", type=Path, metavar="PYTHON", help="that has it")
    parser.add_argument("--only", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--skip", nargs="+", default=[], choices=PARTS)
    parser.add_argument("--databases", nargs="+", default=DATABASES, choices=DATABASES)
    args = parser.parse_args()
    parts = set(args.only) - set(args.skip)
    warnings.simplefilter("ignore")  # of duplicate rows and the like
    warm_up()
    casp = read_table(args.data, "casp")
    casp = casp[np.random.default_rng(0).permutation(len(casp))]

    lines: list[Line] = []
    if "batch" in parts:
        lines += _train_and_predict(casp[:4000], casp[-5000:], 5)
        lines += _train_and_predict(casp[:40_000], casp[-5000:], 3)
    if "serving" in parts:
        lines += [_small_table(casp[:1000], args.boulevard_boosting), *_one_row(casp[:4000])]
        lines.append(_limit("Start to ready", serving.start_to_ready(), "s", 5))
    if "fit" in parts:
        lines += _fit_of_a_million()
    for database in args.databases:
        if "million" in parts:
            lines += _tenfold(MILLION, database, "CSV", 13)
        if "ten-million" in parts:
            lines += _tenfold(10 * MILLION, database, "Parquet", 12)
    print_table(f"Speed on {machine()}", ["Work", "Ours", "Beside", "Ratio", "Target", ""], lines)


if __name__ == "__main__":
    main()
