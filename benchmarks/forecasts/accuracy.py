"""Panels beside AutoETS and the seasonal naive forecast."""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.forecasts.panels import ORIGINS, PANELS, Cut, cut
from benchmarks.report import Check, averaged, print_checks, print_figures
from boulevard_core.model import Model
from boulevard_core.params import Params
from boulevard_core.tables import Table, prepare
from boulevard_core.training import train

_COLUMNS = {
    "mase": "MASE",
    "last": "At the last origin",
    "over ets": "Over AutoETS",
    "over naive": "Over seasonal naive",
    "covered": "90% covered",
    "small": "Smallest fifth",
    "large": "Largest fifth",
    "first step": "First step",
    "last step": "Last step",
    "time": "Time over AutoETS's",
}


def fit_panel(name: str, rows: Cut, threads: int = 1) -> Model:
    panel = PANELS[name]
    times = [each[panel.time].max() for each in (rows.past, rows.future)]
    horizon = times[1] - times[0] if name == "crime" else np.ptp(pd.to_datetime(times)).days
    fields: dict[str, Any] = {"series": panel.series, "time": panel.time, "horizon": float(horizon)}
    dataset = prepare(Table.from_any(rows.past), rows.past.columns[-1], **fields)
    return train(dataset, Params(), threads=threads)


def auto_ets(python: Path, rows: Cut) -> dict[str, np.ndarray]:
    ends = np.cumsum([len(each) for each in rows.histories])
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given.npz"), Path(folder, "answer.npz")
        y, horizon = np.concatenate(rows.histories), rows.actual.shape[1]
        np.savez(given, y=y, ends=ends, season=rows.season, horizon=horizon)
        script = Path(__file__).with_name("auto_ets.py")
        subprocess.run([python, "-W", "ignore", script, given, answer], check=True)
        with np.load(answer) as results:
            return dict(results)


def trial(folder: Path, name: str, origin: int, python: Path | None) -> dict[str, float]:
    """Both get one thread."""
    rows, start = cut(folder, name, origin), time.perf_counter()
    model = fit_panel(name, rows)
    seconds, X = time.perf_counter() - start, model.schema.encode(Table.from_any(rows.future))[0]
    answer = model.predict(X, level=0.9, intervals=["prediction"])
    low, high = (end.reshape(rows.actual.shape) for end in answer.intervals["prediction"])
    inside = 100 * ((low <= rows.actual) & (rows.actual <= high))
    fifths = np.array_split(np.argsort([np.abs(y).mean() for y in rows.histories]), 5)
    found = {
        "mase": rows.mase(answer.estimate),
        "naive": rows.mase(rows.naive()),
        "covered": inside.mean(),
        "small": inside[fifths[0]].mean(),
        "large": inside[fifths[-1]].mean(),
        "first step": inside[:, 0].mean(),
        "last step": inside[:, -1].mean(),
        "seconds": seconds,
    }
    if python:
        peer = auto_ets(python, rows)
        found |= {"ets": rows.mase(peer["forecast"]), "time": seconds / peer["seconds"]}
    return found | ({} if origin else {"last": found["mase"]})


def panels(folder: Path, python: Path | None) -> None:
    runs = {name: [trial(folder, name, i, python) for i in range(ORIGINS)] for name in PANELS}
    figures = averaged(runs)
    for row in figures.values():
        row |= {f"over {peer}": row["mase"] / row[peer] for peer in ("ets", "naive") if peer in row}
    print_figures("Panels", figures, _COLUMNS, 3)
    parts = ("covered", "small", "large", "first step", "last step")
    print_checks(
        figures,
        Check("MASE over AutoETS's, geometric mean", "over ets", 0, 0.95, gmean),
        Check("MASE over seasonal naive's, each", "over naive", 0, 1.02),
        Check("90% prediction coverage, mean", "covered", 87, 93, np.mean),
        *(Check(f"{_COLUMNS[key]}, each", key, 80, 100) for key in parts),
    )
