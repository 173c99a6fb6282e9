"""Error and training time beside CatBoost's, on the same threads:

python -m benchmarks.accuracy --data DIR
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import peers
from benchmarks.problems import Function, Rows, all_tables, split
from benchmarks.report import Check, machine, print_checks, print_figures
from boulevard_core import BoulevardRegressor
from boulevard_core.warming import warm_up
from boulevard_core.workers import available_threads

WIDE = Function(
    500,
    lambda x: 3 * x[0] + 2 * np.sin(5 * x[1]) + 4 * x[2] * x[3] + np.linspace(1, 0, 20) @ x[4:24],
    lambda rng, x: rng.standard_normal(x[0].shape),
)


def _slopes(n: int, rng: np.random.Generator) -> Rows:
    """Each of 24 shops has its own slope, and all have the same mean."""
    x, shop = rng.random((4, n)), rng.integers(24, size=n)
    y = 4 * rng.standard_normal(24)[shop] * (x[0] - 0.5) + 2 * x[1] + rng.normal(0, 0.5, n)
    frame = pd.DataFrame(x.T, columns=list("abcd"))
    return Rows(frame.assign(shop=pd.Categorical([f"shop {code}" for code in shop])), y)


def _made_up(draw: Callable[..., Rows], n: int, count: int) -> Iterable[tuple[Rows, Rows]]:
    for seed in range(count):
        rows = draw(n + 3000, np.random.default_rng(seed))
        yield rows[:n], rows[n:]


def _compare(splits: Iterable[tuple[Rows, Rows]]) -> dict[str, float]:
    threads, squares, seconds = available_threads(), np.zeros(3), np.zeros(3)
    for train, test in splits:
        entrants: list[tuple[Any, Callable[[Rows], pd.DataFrame]]] = [
            (BoulevardRegressor(), lambda rows: rows.X),
            (peers.catboost(train, threads), peers.for_catboost),
            (peers.lightgbm(threads), lambda rows: rows.X),
        ]
        for i, (model, features) in enumerate(entrants):
            X, start = features(train), time.perf_counter()
            model.fit(X, train.y)
            seconds[i] += time.perf_counter() - start
            squares[i] += np.sum((model.predict(features(test)) - test.y) ** 2)
    catboost, lightgbm = np.sqrt(squares[0] / squares[1:])
    return {"catboost": catboost, "lightgbm": lightgbm, "time": seconds[0] / seconds[1]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="CSV files, the target last")
    parser.add_argument("--folds", type=int, default=5, choices=range(1, 6), help="of the five")
    parser.add_argument("--only", nargs="+", help="names of tables")
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # of duplicate rows and the like
    warm_up()
    tables = {
        name: _compare(split(args.data, name, fold) for fold in range(args.folds))
        for name in args.only or all_tables(args.data)
    }
    hard = {}
    if not args.only:
        hard["A category that acts through a slope"] = _compare(_made_up(_slopes, 1000, 5))
        hard["5,000 rows × 500 columns"] = _compare(_made_up(WIDE.draw, 5000, 1))
    columns = {
        "catboost": "RMSE / CatBoost's",
        "lightgbm": "RMSE / LightGBM's",
        "time": "Training time / CatBoost's",
    }
    print_figures(f"Accuracy on {machine()}", tables | hard, columns, digits=3)
    print_checks(
        tables | {name: {"hard": row["catboost"]} for name, row in hard.items()},
        Check("RMSE over CatBoost's, geometric mean", "catboost", 0, 0.985, gmean),
        Check("RMSE over CatBoost's, each", "catboost", 0, 1.04),
        Check("The same on the made-up tables", "hard", 0, 1.02),
        Check("RMSE over LightGBM's, geometric mean", "lightgbm", 0, 0.97, gmean),
        Check("RMSE over LightGBM's, each", "lightgbm", 0, 1.08),
        Check("Training time over CatBoost's, geometric mean", "time", 0, 0.5, gmean),
    )


if __name__ == "__main__":
    main()
