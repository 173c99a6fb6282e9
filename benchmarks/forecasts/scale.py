"""The time and memory that training on many series takes."""

import resource
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.forecasts.accuracy import auto_ets
from benchmarks.forecasts.panels import Cut
from benchmarks.report import print_table
from boulevard_core.params import Params
from boulevard_core.tables import Table, prepare
from boulevard_core.training import train
from boulevard_core.warming import warm_up

PEER_SERIES = 100
SIZES = [(100, 24, "Y"), (100, 60, "M"), (100, 200, "M"), (10_000, 200, "M")]


def many_series(python: Path | None) -> None:
    """AutoETS takes each series alone, so its time is measured on a hundred and multiplied."""
    warm_up()
    lines = []
    for count, length, unit in SIZES:
        rng, t, season = np.random.default_rng(0), np.arange(length), 12 if unit == "M" else 1
        logs = rng.normal(0, 0.03, (count, length)).cumsum(axis=1) + rng.normal(5, 1, (count, 1))
        y = np.exp(logs + 0.2 * np.sin(2 * np.pi * t / season) + rng.normal(0, 0.05, logs.shape))
        dates = (np.array("2000", f"datetime64[{unit}]") + t).astype("datetime64[D]")
        columns = {"series": np.repeat(np.arange(count), length), "date": np.tile(dates, count)}
        table, start = pl.DataFrame(columns | {"y": y.ravel()}), time.perf_counter()
        train(
            prepare(Table.from_any(table), "y", time="date", series=["series"]), Params(), threads=1
        )
        seconds, ratio = time.perf_counter() - start, ""
        if python:
            some = Cut(None, None, [*y[:PEER_SERIES]], np.zeros((1, 12)), season)
            ratio = f"{seconds / (auto_ets(python, some)['seconds'] * count / PEER_SERIES):.2f}"
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        periods = f"{length} {'months' if unit == 'M' else 'years'}"
        lines.append([f"{count:,}", periods, f"{seconds:.1f}", ratio, f"{memory:.1f}"])
    print_table("Many series", ["Series", "Of", "Seconds", "Over AutoETS", "Most GB"], lines)
