"""Speed beside the peers, in one run on the same threads: python -m benchmarks.speed --data DIR"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks import peers, serving
from benchmarks.problems import Rows, read_table
from benchmarks.report import machine, print_table, verdict
from boulevard_core import BoulevardRegressor
from boulevard_core.training import warm_up
from boulevard_core.workers import available_threads

THREADS = available_threads()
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
    figures = [_time(ours), f"{peer}: {_time(theirs)}", f"{ratio:.2g}", f"≤ {most:g}"]
    return [work, *figures, verdict(ratio <= most)]


def _limit(work: str, value: float, unit: str, most: float) -> Line:
    shown = f"{value:,.{1 if value < 10 else 0}f} {unit}"
    return [work, shown, "", "", f"≤ {most:,} {unit}", verdict(value <= most)]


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
    with_intervals, bare = _race(
        15, lambda _: models["ours"].predict_interval(X), lambda _: lightgbm.predict(X)
    )
    [conformal] = _race(3, lambda _: models["mapie"].predict_interval(X))
    over_http = serving.batch_over_http(_frame(rows), _frame(queries).drop("y"))
    work = f"5,000 rows with intervals, model of {n:,}"
    return [
        _ratio(f"Training on {n:,} rows", training[0], "MAPIE", training[1], 2),
        _ratio(f"{work}, in process", with_intervals, "LightGBM, bare", bare, 4),
        _ratio("The same over HTTP, JSON", over_http["json"], "MAPIE in process", conformal, 0.1),
        _ratio("The same over HTTP, CSV", over_http["csv"], "MAPIE in process", conformal, 0.1),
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
        [work, ours, f"trivial route: {trivial}", f"{share:.2f}", "≥ 0.4", verdict(share >= 0.4)],
        _ratio("One-row p99 while a model trains", busy, "idle", idle, 5),
    ]


def _scale(database: str) -> list[Line]:
    small, large = (serving.scale(n, database) for n in (100_000, 1_000_000))
    times = large.upload_to_ready_seconds, small.upload_to_ready_seconds
    peak = max(large.api_peak_mb, large.trainer_peak_mb)
    return [
        _ratio(f"1,000,000 × 20 as CSV, {database}", times[0], "100,000 rows", times[1], 13),
        _limit("Its largest process", peak, "MB", 4000),
        _limit("Its model", large.model_mb, "MB", 200),
        [
            "1,000,000 rows predicted, CSV both ways",
            f"{_time(large.predict_seconds)}, {large.predict_peak_mb:,.0f} MB",
            f"100,000 rows: {_time(small.predict_seconds)}, {small.predict_peak_mb:,.0f} MB",
            *["", "", ""],
        ],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder that has casp.csv")
    parser.add_argument("--boulevard-boosting", type=Path, metavar="PYTHON", help="that has it")
    parser.add_argument("--skip", nargs="+", default=[], choices=["batch", "serving", "scale"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # of duplicate rows and the like
    warm_up()
    casp = read_table(args.data, "casp")
    casp = casp[np.random.default_rng(0).permutation(len(casp))]

    lines: list[Line] = []
    if "batch" not in args.skip:
        lines += _train_and_predict(casp[:4000], casp[-5000:], 5)
        lines += _train_and_predict(casp[:40_000], casp[-5000:], 3)
    if "serving" not in args.skip:
        lines += [_small_table(casp[:1000], args.boulevard_boosting), *_one_row(casp[:4000])]
        lines.append(_limit("Start to ready", serving.start_to_ready(), "s", 5))
    if "scale" not in args.skip:
        lines += _scale("sqlite") + _scale("postgres")
    print_table(f"Speed on {machine()}", ["Work", "Ours", "Beside", "Ratio", "Target", ""], lines)


if __name__ == "__main__":
    main()
