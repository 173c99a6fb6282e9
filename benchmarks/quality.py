"""Coverage and accuracy beside the peers: python -m benchmarks.quality --data DIR"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.model_selection import KFold
from sklearn.utils.parallel import Parallel, delayed

from benchmarks import coverage
from benchmarks.coverage import Trial, Trials
from benchmarks.problems import FUNCTIONS, MORE_FUNCTIONS, read_table, table_names
from benchmarks.report import machine, print_table, verdict

LARGE = ["casp", "diamonds", "paper"]
Results = dict[str, list[Trials]]


def _repeat(
    job: Callable[..., Any], folder: Path, names: Sequence[str], seeds: Sequence[int], *rest: Any
) -> dict[str, list[Any]]:
    calls = (delayed(job)(folder, name, seed, *rest) for name in names for seed in seeds)
    results = iter(Parallel(n_jobs=-1)(calls))
    return {name: [next(results) for _ in seeds] for name in names}


def _squared_errors(folder: Path, name: str, fold: int, peers: bool) -> dict[str, float]:
    from benchmarks.peers import lightgbm, random_forest

    rows = read_table(folder, name)
    train, test = (
        rows[i] for i in list(KFold(5, shuffle=True, random_state=0).split(rows.y))[fold]
    )
    model = coverage.fit(train, {})
    estimates = {"ours": model.ensemble.predict(coverage.matrix(model, test))}
    with warnings.catch_warnings(action="ignore"):
        estimates["LightGBM"] = lightgbm(1).fit(train.X, train.y).predict(test.X)
    if peers:
        estimates["forest"] = random_forest(1).fit(train.numbers(), train.y).predict(test.numbers())
    return {who: float(np.sum((guess - test.y) ** 2)) for who, guess in estimates.items()}


def _figures(shuffles: list[Trials]) -> dict[str, float]:
    pooled = {kind: Trial.pool([trials[kind] for trials in shuffles]) for kind in shuffles[0]}
    figures = {kind: trial.coverage() for kind, trial in pooled.items()}
    figures["score"] = pooled["prediction"].score(0.9)
    for kind in pooled.keys() & {"reproduction", "confidence"}:
        figures[f"{kind} width"] = pooled[kind].width(0.95)
    if "reproduction" in pooled:
        within = np.mean([trials["reproduction"].narrow_half() for trials in shuffles])
        figures["narrow"] = min(float(within), pooled["reproduction"].narrow_half())
    return figures


COLUMNS = {
    "reproduction": "Reproduction 95%",
    "reproduction width": "Width",
    "narrow": "Narrower half",
    "reproduction 80": "Reproduction 80%",
    "prediction": "Prediction 90%",
    "mapie prediction": "MAPIE's",
    "score ratio": "Score / MAPIE's",
    "confidence": "Confidence 95%",
    "confidence width": "Width",
    "contrast": "Contrast",
    "what-if": "What-if",
    "effect": "Effect",
    "rmse": "RMSE / LightGBM's",
    "forest rmse": "Random forest's",
}
Figures = dict[str, dict[str, float]]


def _show(title: str, figures: Figures, keys: Iterable[str]) -> None:
    shown = [key for key in keys if any(key in row for row in figures.values())]
    rows = [
        [
            name,
            *(f"{row[key]:.{1 if row[key] > 10 else 2}f}" if key in row else "" for key in shown),
        ]
        for name, row in figures.items()
        if row.keys() & shown
    ]
    if rows:
        print_table(title, ["", *(COLUMNS[key] for key in shown)], rows)


def _targets(figures: Figures) -> None:
    def column(*keys: str, only: Iterable[str] = figures) -> np.ndarray:
        rows = [figures[name] for name in only if name in figures and name not in MORE_FUNCTIONS]
        return np.array([row[key] for row in rows for key in keys if key in row])

    thirds = column("third 0", "third 1", "third 2", only=["fan"])
    checks: list[tuple[str, np.ndarray, Any, float, float]] = [
        ("95% reproduction coverage, each", column("reproduction"), None, 93, 97.5),
        ("95% reproduction coverage, mean", column("reproduction"), np.mean, 94, 96.5),
        ("Its width over the ideal, each", column("reproduction width"), None, 0, 1.25),
        ("The narrower half, each", column("narrow"), None, 92, 100),
        ("80% reproduction coverage, mean", column("reproduction 80"), np.mean, 78, 83),
        ("90% prediction coverage, each", column("prediction"), None, 88, 93),
        ("The same on `fan`, each third of x1", thirds, None, 86, 94),
        ("Interval score over MAPIE's, mean", column("score ratio"), np.mean, 0, 1),
        ("95% confidence coverage, each", column("confidence"), None, 88, 100),
        ("Its width over the ideal, each", column("confidence width"), None, 0, 2),
        (
            "Contrasts and effect bands, each",
            column("contrast", "what-if", "effect"),
            None,
            90,
            100,
        ),
        ("RMSE over LightGBM's, geometric mean", column("rmse"), gmean, 0, 0.97),
        ("RMSE over LightGBM's, each", column("rmse"), None, 0, 1.08),
    ]
    rows = []
    for measure, values, summary, low, high in checks:
        if len(values):
            ends = [summary(values)] if summary else [values.min(), values.max()]
            found = " to ".join(f"{end:.{1 if end > 10 else 3}f}" for end in ends)
            aim = f"≤ {high}" if low == 0 else f"≥ {low}" if high == 100 else f"{low} to {high}"
            rows.append([measure, aim, found, verdict(low <= ends[0] and ends[-1] <= high)])
    print_table("Targets", ["Measure", "Target", "Measured", ""], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="CSV files, the target last")
    parser.add_argument("--shuffles", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000, help="of the first shuffle")
    parser.add_argument("--only", nargs="+", help="names of tables and functions")
    parser.add_argument("--params", type=json.loads, default={}, help="for the coverage, as JSON")
    parser.add_argument("--skip", nargs="+", default=[], choices=["peers", "accuracy", "large"])
    parser.add_argument("--boulevard-boosting", type=Path, metavar="PYTHON", help="that has it")
    args = parser.parse_args()
    folder, seeds = args.data, range(args.seed, args.seed + args.shuffles)
    names = args.only or [*table_names(folder), *FUNCTIONS, *MORE_FUNCTIONS]
    peers = "peers" not in args.skip
    print(f"{args.shuffles} shuffles; {machine()}")

    ours = _repeat(coverage.our_trials, folder, names, seeds, 1000, args.params)
    figures = {name: _figures(shuffles) for name, shuffles in ours.items()}
    main_names = [name for name in names if name not in MORE_FUNCTIONS]
    if peers:
        for name, shuffles in _repeat(coverage.mapie_trials, folder, main_names, seeds).items():
            theirs = _figures(shuffles)
            figures[name]["mapie prediction"] = theirs["prediction"]
            figures[name]["score ratio"] = figures[name]["score"] / theirs["score"]
    if "accuracy" not in args.skip:
        tables = [name for name in names if name in table_names(folder)]
        for name, folds in _repeat(_squared_errors, folder, tables, range(5), peers).items():
            error = {who: sum(fold[who] for fold in folds) ** 0.5 for who in folds[0]}
            figures[name]["rmse"] = error["ours"] / error["LightGBM"]
            if peers:
                figures[name]["forest rmse"] = error["forest"] / error["LightGBM"]

    keys = list(COLUMNS)
    _targets(figures)
    _show("Reproduction and prediction intervals", figures, keys[:7])
    _show("Against known truth, and differences", figures, keys[7:12])
    _show("Accuracy", figures, keys[12:])
    if "large" not in args.skip:
        large = [name for name in LARGE if name in names]
        found = _repeat(coverage.our_trials, folder, large, seeds[:8], 10_000, args.params)
        _show("At 10,000 rows", {name: _figures(s) for name, s in found.items()}, keys[:9])
    if python := args.boulevard_boosting:
        found = _repeat(coverage.authors_trials, folder, main_names, seeds[:1], python)
        theirs_by_name = {name: _figures(shuffles) for name, shuffles in found.items()}
        _show("boulevard-boosting", theirs_by_name, ["reproduction", "prediction", "confidence"])


if __name__ == "__main__":
    main()
