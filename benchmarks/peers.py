"""The other libraries that we are measured beside."""

import os
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from catboost import CatBoostRegressor
from joblib import Memory
from lightgbm import LGBMRegressor
from mapie.regression import CrossConformalRegressor
from quantile_forest import RandomForestQuantileRegressor

from benchmarks.problems import Rows, split

remembered = Memory(os.environ.get("PEER_CACHE"), verbose=0).cache
"""The peers' answers take most of a run and do not depend on our code, so they can be kept."""


def lightgbm(threads: int) -> Any:
    return LGBMRegressor(n_estimators=500, learning_rate=0.05, n_jobs=threads, verbose=-1)


def mapie(X: np.ndarray, y: np.ndarray, level: float, threads: int) -> Any:
    """Five-fold CV+ on LightGBM, fitted."""
    model = CrossConformalRegressor(lightgbm(threads), level, method="plus", cv=5, random_state=0)
    return model.fit_conformalize(X, y)


def catboost(rows: Rows, threads: int, **settings: Any) -> Any:
    """Unfitted, with its own handling of the table's categories."""
    text = list(rows.X.select_dtypes("category"))
    return CatBoostRegressor(
        cat_features=text, thread_count=threads, verbose=0, allow_writing_files=False, **settings
    )


def for_catboost(rows: Rows) -> pd.DataFrame:
    """It takes no gaps among categories, so they become a code like the others."""
    return rows.X.assign(
        **{name: rows.X[name].cat.codes for name in rows.X.select_dtypes("category")}
    )


def _multi_quantile(train: Rows, test: Rows, levels: np.ndarray) -> np.ndarray:
    """CatBoost's quantiles, stopped early on a fifth of the rows."""
    loss = "MultiQuantile:alpha=" + ",".join(f"{level:.2f}" for level in levels)
    model = catboost(train, 1, loss_function=loss, learning_rate=0.06, early_stopping_rounds=50)
    watched, fitted = train[: len(train) // 5], train[len(train) // 5 :]
    model.fit(for_catboost(fitted), fitted.y, eval_set=(for_catboost(watched), watched.y))
    return np.sort(model.predict(for_catboost(test)), axis=1)


def _quantile_forest(train: Rows, test: Rows, levels: np.ndarray) -> np.ndarray:
    model = RandomForestQuantileRegressor(
        200, min_samples_leaf=5, max_features=1 / 3, max_samples_leaf=None, random_state=0
    )
    return model.fit(train.numbers(), train.y).predict(test.numbers(), quantiles=list(levels))


@remembered
def quantiles(folder: Path, name: str, fold: int, levels: np.ndarray) -> dict[str, np.ndarray]:
    train, test = split(folder, name, fold)
    with warnings.catch_warnings(action="ignore"):
        return {
            "forest": _quantile_forest(train, test, levels),
            "catboost": _multi_quantile(train, test, levels),
        }


@remembered
def mapie_bounds(X: np.ndarray, y: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """The lower and upper ends of 90% prediction intervals."""
    with warnings.catch_warnings(action="ignore"):
        return mapie(X, y, 0.9, 1).predict_interval(queries)[1][:, :, 0].T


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
