"""Every interval's coverage on independent rows. `benchmarks.quality` runs this."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks import coverage
from benchmarks.coverage import Trial, Trials
from benchmarks.problems import FUNCTIONS, MORE_FUNCTIONS, table_names
from benchmarks.report import Check, print_checks, print_figures, repeat

LARGE = ["casp", "diamonds", "paper"]


def _figures(shuffles: list[Trials]) -> dict[str, float]:
    pooled = {kind: Trial.pool([trials[kind] for trials in shuffles]) for kind in shuffles[0]}
    figures = {kind: trial.coverage() for kind, trial in pooled.items()}
    if (pooled["prediction"].aim % 1 == 0).all() and len(np.unique(pooled["prediction"].aim)) < 20:
        figures["tied"] = figures["prediction"]  # whole-number ends can only cover more
    figures["score"] = pooled["prediction"].score(0.9)
    for kind in pooled.keys() & {"reproduction", "confidence"}:
        figures[f"{kind} width"] = pooled[kind].width(0.95)
    if "reproduction" in pooled:
        within = np.mean([trials["reproduction"].narrow_half() for trials in shuffles])
        figures["narrow"] = min(float(within), pooled["reproduction"].narrow_half())
    return figures


INTERVALS = {
    "reproduction": "Reproduction 95%",
    "reproduction width": "Width",
    "narrow": "Narrower half",
    "reproduction 80": "Reproduction 80%",
    "prediction": "Prediction 90%",
    "mapie prediction": "MAPIE's",
    "score ratio": "Score / MAPIE's",
}
TRUTH = {
    "confidence": "Confidence 95%",
    "confidence width": "Width",
    "contrast": "Contrast",
    "what-if": "What-if",
    "effect": "Effect",
}
CHECKS = [
    Check("95% reproduction coverage, each", "reproduction", 93, 97.5),
    Check("95% reproduction coverage, mean", "reproduction", 94, 96.5, np.mean),
    Check("Its width over the ideal, each", "reproduction width", 0, 1.25),
    Check("The narrower half, each", "narrow", 92, 100),
    Check("80% reproduction coverage, mean", "reproduction 80", 78, 83, np.mean),
    Check("90% prediction coverage, each", "prediction", 88, 93),
    Check("The same where the target has few values", "tied", 88, 100),
    Check("Interval score over MAPIE's, mean", "score ratio", 0, 1, np.mean),
    Check("95% confidence coverage, each", "confidence", 88, 100),
    Check("Its width over the ideal, each", "confidence width", 0, 2),
    *(
        Check(f"{TRUTH[key]} coverage, each", key, 90, 100)
        for key in ("contrast", "what-if", "effect")
    ),
    Check("90% prediction coverage on `fan`, each third of x1", "third", 86, 94),
]


def rows(folder: Path, seeds: Sequence[int], peers: bool) -> None:
    main = [*table_names(folder), *FUNCTIONS]
    ours = repeat(coverage.our_trials, folder, [*main, *MORE_FUNCTIONS], seeds, 1000)
    figures = {name: _figures(shuffles) for name, shuffles in ours.items()}
    if peers:
        for name, shuffles in repeat(coverage.mapie_trials, folder, main, seeds).items():
            theirs = _figures(shuffles)
            figures[name]["mapie prediction"] = theirs["prediction"]
            figures[name]["score ratio"] = figures[name]["score"] / theirs["score"]
    print_figures("Reproduction and prediction intervals", figures, INTERVALS)
    print_figures("Against known truth, and differences", figures, TRUTH)
    thirds = {f"fan {i}": {"third": figures["fan"][f"third {i}"]} for i in range(3)}
    for row in figures.values():
        if "tied" in row:
            del row["prediction"]
    print_checks({name: figures[name] for name in main} | thirds, *CHECKS)


def large(folder: Path, seeds: Sequence[int], _peers: bool) -> None:
    found = repeat(coverage.our_trials, folder, LARGE, seeds[:8], 10_000)
    figures = {name: _figures(shuffles) for name, shuffles in found.items()}
    print_figures("At 10,000 rows", figures, INTERVALS | TRUTH)


def authors(folder: Path, seed: int, python: Path) -> None:
    names = [*table_names(folder), *FUNCTIONS]
    found = repeat(coverage.authors_trials, folder, names, [seed], python)
    columns = {
        key: (INTERVALS | TRUTH)[key] for key in ("reproduction", "prediction", "confidence")
    }
    print_figures("boulevard-boosting", {n: _figures(s) for n, s in found.items()}, columns)
