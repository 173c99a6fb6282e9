"""Whether importance and explanations can be trusted, and what they cost.

python -m benchmarks.explanations [PART ...] [--data DIR] [--runs 25] [--pairs 3]
"""

import argparse
import itertools
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.coverage import Trial, fit, matrix
from benchmarks.problems import FUNCTIONS, Function, Rows, table_names, two_samples
from benchmarks.report import Check, machine, print_checks, print_figures, repeat
from boulevard_core import inspection
from boulevard_core.model import Model
from boulevard_core.warming import warm_up

ROWS, GROUPS, EXPLAINED = 1000, 50, 20
DESIGNS: dict[str, dict[str, Any]] = {
    "rows": {},
    "groups": {"group": "unit"},
    "time": {"time": "day"},
    "weights": {"weight": "weight"},
}
IDLE = {"noise": "Noise", "follower": "Correlates 0.9", "levels": "200 levels"}
EXPLAINED_FUNCTIONS = ["paper", "friedman", "fan", "flat", "steps", "linear", "weak", "skewed"]


def planted(design: str, rng: np.random.Generator) -> Rows:
    """`tenth` has a tenth of the target's variance, and the `IDLE` features have none.

    In groups or in time, the idle features and half of the noise move with the group or the day.
    """
    unit, day = rng.integers(GROUPS, size=ROWS), np.arange(ROWS)

    def shared() -> np.ndarray:
        if design == "groups":
            return rng.standard_normal(GROUPS)[unit]
        if design == "time":
            return np.convolve(rng.standard_normal(ROWS + 39), np.ones(40) / 40**0.5, "valid")
        return rng.standard_normal(ROWS)

    cause, tenth, own = rng.standard_normal((3, ROWS))
    # Half of the rows have a level at random, so that held-out rows meet levels that were fitted.
    tied = {"groups": 4 * unit + day % 4, "time": day // 5}.get(design, rng.permutation(day) // 5)
    levels = np.where(rng.random(ROWS) < 0.5, tied, rng.permutation(day) // 5)
    X = pd.DataFrame({"cause": cause, "tenth": tenth, "noise": shared()})
    X["follower"] = 0.9 * cause + 0.19**0.5 * shared()
    X["levels"] = [f"level {level}" for level in levels]
    roles = {"unit": unit, "day": day, "weight": rng.lognormal(0, 0.7, ROWS)}
    y = 0.5**0.5 * cause + 0.1**0.5 * tenth + 0.2**0.5 * (own + shared())
    return Rows(X.assign(**{name: roles[name] for name in DESIGNS[design].values()}), y)


def _p_values(_folder: Path, design: str, seed: int) -> dict[str, float]:
    model = fit(planted(design, np.random.default_rng(seed)), {}, **DESIGNS[design])
    found = inspection.importance(inspection.measure_savings(model), 0.95)
    return {feature.name: feature.p_value for feature in found.features}


def importance(options: argparse.Namespace) -> None:
    figures = {}
    for design, runs in repeat(_p_values, options.data, list(DESIGNS), range(options.runs)).items():
        called = 100 * (pd.DataFrame(runs) < 0.05).mean()
        figures[design] = {str(k): v for k, v in called.items()} | {"idle": called[[*IDLE]].max()}
    title = f"Called significant at 5%, in percent of {options.runs} runs of {ROWS:,} rows"
    print_figures(title, figures, IDLE | {"tenth": "A tenth of the variance"})
    print_checks(
        figures,
        Check("The worst idle feature is called significant, %", "idle", 0, 8),
        Check("A tenth of the variance is found, %", "tenth", 90, 100),
    )


def _contributions(model: Model, rows: Rows) -> np.ndarray:
    """[lower, upper or the contribution itself, row, feature]"""
    found = [
        [
            (c.reproduction_interval.lower, c.reproduction_interval.upper, c.contribution)
            for c in row.contributions
        ]
        for row in inspection.explain(model, matrix(model, rows), 0.95)
    ]
    return np.moveaxis(np.array(found), 2, 0)


def _pair(folder: Path, name: str, seed: int) -> Trial:
    """Each of two disjoint samples' intervals, against the other's contributions."""
    sample, other, queries = two_samples(folder, name, seed, ROWS)
    first = fit(sample, {})
    names = first.schema.names
    second = fit(other, first.params.given() | {"random_state": 1 + seed}, features=names)
    a, b = (_contributions(model, queries[:EXPLAINED]).reshape(3, -1) for model in (first, second))
    return Trial.pool([Trial(a[0], a[1], b[2]), Trial(b[0], b[1], a[2])])


def contribution_trial(folder: Path, name: str, seed: int) -> dict[str, float]:
    pair = _pair(folder, name, seed)
    return {"Coverage": pair.coverage(), "The narrower half": pair.narrow_half()}


def coverage(options: argparse.Namespace) -> None:
    tables = table_names(options.data) if options.data else []
    names, figures = options.only or EXPLAINED_FUNCTIONS + tables, {}
    for name, pairs in repeat(_pair, options.data, names, range(options.pairs)).items():
        pooled, each = Trial.pool(pairs), [pair.coverage() for pair in pairs]
        figures[name] = {
            "inside": pooled.coverage(),
            "error": float(np.std(each) / math.sqrt(max(len(each) - 1, 1))),
            "narrow": pooled.narrow_half(),
        }
    columns = {"inside": "Coverage", "error": "Its standard error", "narrow": "The narrower half"}
    print_figures(f"Contributions' 95% intervals, on {options.pairs} pairs", figures, columns)
    print_checks(
        figures,
        Check("Coverage, mean", "inside", 92, 98, np.mean),
        Check("Coverage, each", "inside", 92, 98),
    )


def enumerated(
    predict: Callable[[np.ndarray], np.ndarray], row: np.ndarray, others: np.ndarray, **mean: Any
) -> np.ndarray:
    """Shapley values by their definition: the mean gain over every order of the columns."""
    columns = range(len(row))
    worth = {
        frozenset(kept): np.average(predict(np.where(np.isin(columns, kept), row, others)), **mean)
        for size in range(len(row) + 1)
        for kept in itertools.combinations(columns, size)
    }
    gains = np.zeros(len(row))
    for order in itertools.permutations(columns):
        gains[list(order)] += np.diff([worth[frozenset(order[:i])] for i in range(len(row) + 1)])
    return gains / math.factorial(len(row))


def exactness(_options: argparse.Namespace) -> None:
    figures, rng = {}, np.random.default_rng(0)
    for n, params in [(200, {"n_estimators": 100}), (200, {}), (5 * ROWS, {})]:
        sample, queries = (FUNCTIONS["paper"].draw(size, rng) for size in (n, 4))
        model = fit(sample, params)
        X, others = matrix(model, queries), matrix(model, sample)
        exact = [enumerated(model.ensemble.predict, row, others) for row in X]
        found = _contributions(model, queries)
        again = np.hstack([_contributions(model, queries[i : i + 1]) for i in range(len(X))])
        gaps = np.abs(found[2] - exact)
        figures[f"{n:,} rows, {model.params.n_estimators} trees"] = {
            "background": len(model.background.others.bins),
            "gap": 100 * gaps.max() / sample.y.std(),
            "share": 100 * np.max(gaps / (found[1] - found[2])),
            "changed": np.count_nonzero(found != again),
        }
    columns = {
        "background": "Background rows",
        "gap": "Largest gap, % of the target's deviation",
        "share": "Largest gap, % of its interval's half-width",
    }
    print_figures("Against enumeration over all training rows", figures, columns)
    print_checks(
        figures,
        Check("Gap on the smallest model, % of the deviation", "gap", 0, 0.001, lambda v: v[0]),
        Check("Numbers that change when a row is sent alone", "changed", 0, 0, np.sum),
    )


def _seconds(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def speed(options: argparse.Namespace) -> None:
    warm_up()
    friedman, figures = FUNCTIONS["friedman"], {}
    for n in (ROWS, options.large):
        rows = Function(20, friedman.mean, friedman.noise).draw(n + 10, np.random.default_rng(0))
        model, training = _seconds(fit, rows[:n], {})
        X = matrix(model, rows[n:])
        first, *times = (_seconds(inspection.explain, model, row[None], 0.95)[1] for row in X)
        figures[f"{n:,} rows"] = {
            "first": 1000 * first,
            "row": 1000 * max(times),
            "training": training,
            "importance": _seconds(inspection.measure_savings, model)[1],
        }
    columns = {
        "first": "The first row explained, ms",
        "row": "The slowest later one, ms",
        "training": "Training, s",
        "importance": "Importance when first asked for, s",
    }
    print_figures("CPU time, with 20 features", figures, columns)
    print_checks(figures, Check("One row explained, ms", "row", 0, 100))


PARTS = {part.__name__: part for part in (importance, coverage, exactness, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="a folder of CSV files, the target last")
    parser.add_argument("--runs", type=int, default=25, help="tables of each design")
    parser.add_argument("--pairs", type=int, default=3, help="pairs of samples of each table")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="tables for the coverage")
    parser.add_argument("--large", type=int, default=20_000, help="rows of the larger timed table")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    print(machine())
    for name in options.parts or PARTS:
        PARTS[name](options)


if __name__ == "__main__":
    main()
