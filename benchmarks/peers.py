"""The other libraries that we are measured beside."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from lightgbm import LGBMRegressor
from mapie.regression import CrossConformalRegressor
from sklearn.ensemble import RandomForestRegressor

from benchmarks.problems import Rows


def lightgbm(threads: int) -> Any:
    return LGBMRegressor(n_estimators=500, learning_rate=0.05, n_jobs=threads, verbose=-1)


def random_forest(threads: int) -> Any:
    return RandomForestRegressor(random_state=0, n_jobs=threads)


def mapie(rows: Rows, level: float, threads: int) -> Any:
    """Five-fold CV+ on LightGBM, fitted."""
    model = CrossConformalRegressor(lightgbm(threads), level, method="plus", cv=5, random_state=0)
    return model.fit_conformalize(rows.numbers(), rows.y)


def boulevard_boosting(python: Path, first: Rows, *others: Rows) -> dict[str, np.ndarray]:
    """Run the authors' package in its own environment. `others` is a second sample and queries."""
    arrays: dict[str, Any] = {"X": first.numbers(), "y": first.y}
    if others:
        second, queries = others
        arrays |= {"second_X": second.numbers(), "second_y": second.y, "queries": queries.numbers()}
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given.npz"), Path(folder, "answer.npz")
        np.savez(given, **arrays)
        script = Path(__file__).with_name("authors_package.py")
        subprocess.run([python, "-W", "ignore", script, given, answer], check=True)
        with np.load(answer) as results:
            return dict(results)
