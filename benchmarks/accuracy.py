"""Error and training time beside CatBoost's and LightGBM's, on the same threads:

python -m benchmarks.accuracy --data DIR
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import peers
from benchmarks.problems import (
    FUNCTIONS,
    Function,
    Rows,
    all_tables,
    as_rows,
    normal,
    split,
    table_names,
)
from benchmarks.report import Check, Figures, machine, print_checks, print_figures, print_table
from boulevard_core import BoulevardRegressor
from boulevard_core.warming import warm_up
from boulevard_core.workers import available_threads

WIDE = Function(
    500,
    lambda x: 3 * x[0] + 2 * np.sin(5 * x[1]) + 4 * x[2] * x[3] + np.linspace(1, 0, 20) @ x[4:24],
    normal(1),
)
COLUMNS = {"error": "RMSE over the peer's", "time": "Training time over the peer's"}
BAGGED = "CAT (default)"


def _slopes(n: int, rng: np.random.Generator) -> Rows:
    """Each of 24 shops has its own slope, and all have the same mean."""
    x, shop = rng.random((4, n)), rng.integers(24, size=n)
    y = 4 * rng.standard_normal(24)[shop] * (x[0] - 0.5) + 2 * x[1] + rng.normal(0, 0.5, n)
    frame = pd.DataFrame(x.T, columns=list("abcd"))
    return Rows(frame.assign(shop=pd.Categorical([f"shop {code}" for code in shop])), y)


def _made_up(draw: Callable[..., Rows], n: int, count: int) -> Iterable[tuple[Rows, Rows]]:
    for seed in range(count):
        rows = draw(n + max(3000, n // 10), np.random.default_rng(seed))
        yield rows[:n], rows[n:]


def _compare(
    splits: Iterable[tuple[Rows, Rows]], peer: str = "catboost", *, truth: bool = False
) -> dict[str, float]:
    threads, squares, seconds = available_threads(), np.zeros(2), np.zeros(2)
    for train, test in splits:
        theirs = peers.lightgbm(threads), train.X, test.X
        if peer == "catboost":
            theirs = peers.catboost(train, threads), *map(peers.for_catboost, (train, test))
        for i, (model, X, new) in enumerate([(BoulevardRegressor(), train.X, test.X), theirs]):
            start = time.perf_counter()
            model.fit(X, train.y)
            seconds[i] += time.perf_counter() - start
            squares[i] += np.sum((model.predict(new) - (test.truth if truth else test.y)) ** 2)
    return {"error": np.sqrt(squares[0] / squares[1]), "time": seconds[0] / seconds[1]}


def _folded(folder: Path, names: Iterable[str], folds: int) -> Figures:
    return {name: _compare(split(folder, name, fold) for fold in range(folds)) for name in names}


def assorted(folder: Path, folds: int) -> None:
    figures = _folded(folder / "assorted", table_names(folder / "assorted"), folds)
    print_figures("Everyday tables, beside CatBoost", figures, COLUMNS, digits=3)
    halves = {n: row | {"a" if n < "m" else "m": row["error"]} for n, row in figures.items()}
    print_checks(
        halves,
        Check("RMSE, a to l, geometric mean", "a", 0, 0.97, gmean),
        Check("RMSE, m to z, geometric mean", "m", 0, 0.97, gmean),
        Check("RMSE, each", "error", 0, 1.02),
        Check("Training time, geometric mean", "time", 0, 0.6, gmean),
    )


def older(folder: Path, folds: int) -> None:
    figures = _folded(folder, all_tables(folder), folds)
    print_figures("The older tables, beside CatBoost", figures, COLUMNS, digits=3)
    print_checks(figures, Check("RMSE, geometric mean", "error", 0, 0.985, gmean))


def hard(_: Path, folds: int) -> None:
    figures = {
        "A category that acts through a slope": _compare(_made_up(_slopes, 1000, folds)),
        "5,000 rows × 500 columns": _compare(_made_up(WIDE.draw, 5000, 1)),
    }
    print_figures("Made-up tables, beside CatBoost", figures, COLUMNS, digits=3)
    print_checks(figures, Check("RMSE, each", "error", 0, 1.02))


def large(folder: Path, _: int) -> None:
    figures = {}
    for path in sorted((folder / "large").glob("*.csv.gz")):
        rows = as_rows(pd.read_csv(path).sample(frac=1, random_state=0))
        fold = rows[len(rows) // 5 :], rows[: len(rows) // 5]
        figures[path.name.split(".")[0]] = _compare([fold], "lightgbm")
    print_figures("Large tables, beside LightGBM", figures, COLUMNS, digits=3)
    print_checks(figures, Check("RMSE", "error", 0, 0.98), Check("Training time", "time", 0, 5))
    draws = _made_up(FUNCTIONS["friedman"].draw, 300_000, 1)
    figures = {"Friedman's function, 300,000 rows": _compare(draws, truth=True)}
    print_figures("Against the truth, beside CatBoost", figures, COLUMNS, digits=3)
    print_checks(figures, Check("RMSE", "error", 0, 1.05))


def tabarena(folder: Path, _: int) -> None:
    """On TabArena's own split, beside the results that it has published."""
    errors = pd.read_csv(folder / "tabarena/published/rmse.csv", index_col=0)
    for name in errors:
        table = pd.read_csv(folder / "tabarena" / f"{name}.csv")
        rows, test = as_rows(table.drop(columns="test")), table["test"].to_numpy(bool)
        found = BoulevardRegressor().fit(rows[~test].X, rows[~test].y).predict(rows[test].X)
        errors.loc["Boulevard", name] = np.sqrt(np.mean((found - rows[test].y) ** 2))
    ratios = errors / errors.loc[BAGGED]
    means = np.exp(np.log(ratios).mean(axis=1))
    rows_shown = [[str(name), f"{ratio:.3f}"] for name, ratio in ratios.loc["Boulevard"].items()]
    print_table("TabArena", ["", "RMSE over bagged CatBoost's"], rows_shown)
    print(f"\nPlace {means.rank()['Boulevard']:.0f} of {len(means)}")
    print_checks({"": {"mean": means["Boulevard"]}}, Check("Geometric mean", "mean", 0, 0.978))


def main() -> None:
    parts = {each.__name__: each for each in (assorted, tabarena, large, older, hard)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="CSV files, the target last")
    parser.add_argument("--folds", type=int, default=5, choices=range(1, 6), help="of the five")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # of duplicate rows and the like
    warm_up()
    print(machine())
    for name in args.only:
        parts[name](args.data, args.folds)


if __name__ == "__main__":
    main()
