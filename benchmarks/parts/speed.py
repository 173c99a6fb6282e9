"""Time and memory beside the peers, on the same two threads in the same run."""

import resource
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import polars as pl
import psutil

from benchmarks.models import Roles, fold_of
from benchmarks.peers import catboost, for_catboost, lightgbm, mapie
from benchmarks.problems import FUNCTIONS, Function, Rows, normal
from benchmarks.report import machine, markdown
from benchmarks.scorecard.runner import TIMED_THREADS
from benchmarks.scorecard.study import Figures, Results, Study, Table
from benchmarks.scorecard.summary import figure, geometric_mean, ratios, shown
from benchmarks.scores import rmse
from benchmarks.server import Server, serving
from benchmarks.tables.files import ASSORTED
from boulevard_core import BoulevardRegressor, load

FRIEDMAN = Function(20, FUNCTIONS["friedman"].mean, normal(1))
SIZES = {"40,000 rows": 40_000, "a million rows": 1_000_000}
BATCH = 5000
CSV = {"Content-Type": "text/csv", "Accept": "text/csv"}
EVERYTHING = {
    "intervals": "reproduction,confidence,prediction",
    "quantiles": "0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9",
}


def _seconds(work: Callable[[], object], repeats: int = 1) -> list[float]:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return times


@cache
def _compile() -> None:
    """Use every loss once, so that nothing is compiled or loaded within a timing."""
    rows = FRIEDMAN.draw(100, np.random.default_rng(0))
    for loss in ("squared_error", "huber", "poisson", "gamma", "tweedie"):
        model = Roles(params={"loss": loss}).fit(Rows(rows.X, np.ceil(np.abs(rows.y))))
        model.predict_interval(rows.X, interval="prediction")


def _friedman(table: Table, seed: int) -> tuple[Rows, Rows]:
    """The training rows, and a batch of new ones."""
    rng = table.rng(seed)
    return FRIEDMAN.draw(SIZES[table.name], rng), FRIEDMAN.draw(BATCH, rng)


def training(table: Table, fold: int) -> Figures:
    _compile()
    train, _ = fold_of(table, fold)
    [seconds] = _seconds(lambda: Roles().fit(train, threads=TIMED_THREADS))
    return {"training time on assorted": seconds}


def training_catboost(table: Table, fold: int) -> Figures:
    train, _ = fold_of(table, fold)
    model, X = catboost(train, TIMED_THREADS), for_catboost(train)
    [seconds] = _seconds(lambda: model.fit(X, train.y))
    return {"training time on assorted": seconds}


def _fit_large(model: Any, table: Table, seed: int) -> Figures:
    """The memory is the process's peak, with its imports and the caller's own table."""
    train, test = _friedman(table, seed)
    [seconds] = _seconds(lambda: model.fit(train.X.to_numpy(), train.y))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    error = rmse(model.predict(test.X.to_numpy()), test.y)
    return {"fit": seconds, "peak GB": peak / 1e9, "error": error}


def large(table: Table, seed: int) -> Figures:
    _compile()
    return _fit_large(BoulevardRegressor(n_jobs=TIMED_THREADS), table, seed)


def large_lightgbm(table: Table, seed: int) -> Figures:
    return _fit_large(lightgbm(TIMED_THREADS), table, seed)


def _csv(rows: Rows, path: Path) -> Path:
    pl.DataFrame(rows.X.to_numpy(), list(rows.X)).with_columns(y=rows.y).write_csv(path)
    return path


@contextmanager
def _warm_server() -> Iterator[tuple[Server, Path]]:
    """A server that has trained once, so that all is loaded, and a folder for files."""
    with serving(threads=TIMED_THREADS) as server, tempfile.TemporaryDirectory() as folder:
        rows = FRIEDMAN.draw(100, np.random.default_rng(0))
        server.train(_csv(rows, Path(folder, "small.csv")), "small")
        yield server, Path(folder)


@contextmanager
def _meanwhile(work: Callable[[], object], threads: int = 1) -> Iterator[None]:
    """Repeat the work in other threads until the block ends."""
    over = threading.Event()

    def repeat() -> None:
        while not over.is_set():
            work()

    with ThreadPoolExecutor(threads) as pool:
        jobs = [pool.submit(repeat) for _ in range(threads)]
        try:
            yield
        finally:
            over.set()
    for job in jobs:
        job.result()


def served(table: Table, seed: int) -> Figures:
    train, test = _friedman(table, seed)
    _compile()
    with _warm_server() as (server, folder):
        found = {"upload": _seconds(partial(server.train, _csv(train, folder / "t.csv"), "m"))[0]}
        body = test.X.to_csv(index=False)

        def batch() -> None:
            request = {"content": body, "headers": CSV, "params": EVERYTHING}
            server.http.post("/models/m/predict", **request).raise_for_status()

        one_row = partial(server.post, "/models/m/predict", test.X[:1])
        found["batch over HTTP"] = median(_seconds(batch, 9))
        found["one row"] = median(_seconds(one_row, 200))
        with _meanwhile(partial(server.post, "/models/m/explain", test.X[:10]), threads=2):
            time.sleep(0.5)
            found["one row under load"] = float(np.quantile(_seconds(one_row, 200), 0.99))
        (folder / "m").write_bytes(server.http.get("/models/m/export").raise_for_status().content)
        model = load(folder / "m").set_params(n_jobs=TIMED_THREADS)
    found["batch"] = median(_seconds(lambda: model.predict_interval(test.X), 15))
    return found


def served_peers(table: Table, seed: int) -> Figures:
    train, test = _friedman(table, seed)
    X, new = train.X.to_numpy(), test.X.to_numpy()
    conformal, bare = mapie(TIMED_THREADS), lightgbm(TIMED_THREADS).fit(X, train.y)
    return {
        "upload": _seconds(lambda: conformal.fit_conformalize(X, train.y))[0],
        "batch over HTTP": _seconds(lambda: conformal.predict_interval(new))[0],
        "batch": median(_seconds(lambda: bare.predict(new), 15)),
    }


def served_large(table: Table, seed: int) -> Figures:
    with _warm_server() as (server, folder):
        csv = _csv(_friedman(table, seed)[0], folder / "t.csv")
        api = psutil.Process(server.pid)
        api_sizes: list[int] = []
        trainer_sizes: list[int] = []

        def watch() -> None:
            api_sizes.append(api.memory_info().rss)
            with suppress(psutil.NoSuchProcess):  # some children last for a moment only
                trainer_sizes.extend(each.memory_info().rss for each in api.children(True))
            time.sleep(0.05)

        with _meanwhile(watch):
            [seconds] = _seconds(lambda: server.train(csv, "m"))
        file = server.http.get("/models/m/export").raise_for_status().content
    return {
        "upload": seconds,
        "API GB": max(api_sizes) / 1e9,
        "trainer GB": max(trainer_sizes) / 1e9,
        "model MB": len(file) / 1e6,
    }


MEDIUM, MILLION = ["40,000 rows"], ["a million rows"]
_timed = partial(Study, timed=True, quick=0)
STUDIES = [
    _timed("training", training, ASSORTED, seeds=2, quick=3),
    _timed("training, CatBoost", training_catboost, ASSORTED, subject="peer", quick=3),
    _timed("served", served, MEDIUM, seeds=3, subject="service", quick=1),
    _timed("served, peers", served_peers, MEDIUM, subject="peer"),
    _timed("million", large, MILLION, fresh=True),
    _timed("million, LightGBM", large_lightgbm, MILLION, subject="peer", fresh=True),
    _timed("million served", served_large, MILLION, subject="service"),
]

# The work; the study and its figure; the unit; and the peer, if there is one.
LINES = [
    ("Training on an everyday table", "training", "training time on assorted", "s", "CatBoost"),
    ("40,000 rows, from upload to ready", "served", "upload", "s", "MAPIE's fit"),
    ("5,000 rows with reproduction intervals", "served", "batch", "ms", "LightGBM, with none"),
    (
        "Over HTTP, with 3 intervals and 9 quantiles",
        "served",
        "batch over HTTP",
        "ms",
        "MAPIE, in process",
    ),
    ("One row over HTTP", "served", "one row", "ms", ""),
    ("Its 99th percentile under load", "served", "one row under load", "ms", ""),
    ("Training on a million rows", "million", "fit", "s", "LightGBM"),
    ("Its peak memory", "million", "peak GB", "GB", "LightGBM"),
    ("Its RMSE on new rows", "million", "error", "", "LightGBM"),
    ("A million rows as CSV, from upload to ready", "million served", "upload", "s", ""),
    ("The API's peak memory meanwhile", "million served", "API GB", "GB", ""),
    ("The trainer's", "million served", "trainer GB", "GB", ""),
    ("That model's file", "million served", "model MB", "MB", ""),
]
PEERS = {
    "training": "training, CatBoost",
    "served": "served, peers",
    "million": "million, LightGBM",
}


def _amount(results: Results, study: str, name: str, unit: str) -> str:
    value = geometric_mean(figure(results[study], name)) * (1000 if unit == "ms" else 1)
    return "" if np.isnan(value) else f"{shown(value, 2 if value < 10 else 0)} {unit}".strip()


def _over_peer(results: Results, study: str, name: str) -> str:
    return shown(geometric_mean(ratios(results[study], results[PEERS[study]], name)), 2)


def report(results: Results) -> dict[str, str]:
    rows = []
    for work, study, name, unit, peer in LINES:
        if ours := _amount(results, study, name, unit):
            theirs = peer and _amount(results, PEERS[study], name, unit)
            beside = [f"{peer}: {theirs}", _over_peer(results, study, name)] if theirs else ["", ""]
            rows.append([work, ours, *beside])
    return {"speed": f"{markdown(['Work', 'Ours', 'Beside', 'Ratio'], rows)}\n\nOn {machine()}."}


def headline(results: Results) -> list[list[str]]:
    fit = _over_peer(results, "training", "training time on assorted")
    upload = _amount(results, "served", "upload", "s"), _over_peer(results, "served", "upload")
    batch = _amount(results, "served", "batch", "ms"), _over_peer(results, "served", "batch")
    return [
        ["Training on everyday tables, with tuning and calibration", f"{fit} of CatBoost's time"],
        ["40,000 rows, from upload to ready", "{}, {} of MAPIE's time".format(*upload)],
        ["5,000 rows with intervals", "{}, {} of LightGBM's time without them".format(*batch)],
    ]
