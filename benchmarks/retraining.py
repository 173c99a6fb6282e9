"""Whether a model that is tuned afresh on other rows lands inside the reproduction interval."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.coverage import Trial, fit, matrix
from benchmarks.problems import table_names, two_samples
from benchmarks.report import Check, Figures, print_checks, print_figures, repeat


def trial(folder: Path, name: str, seed: int) -> Trial:
    sample, other, queries = two_samples(folder, name, seed, 1600)
    first, second = fit(sample, {}), fit(other, {})
    bounds = first.predict(matrix(first, queries)).intervals["reproduction"]
    return Trial(*bounds, second.estimates(matrix(second, queries)))


def figures_of(trials: dict[str, list[Trial]]) -> Figures:
    return {
        name: {
            "coverage": Trial.pool(each).coverage(),
            "width": Trial.pool(each).width(0.95),
            "narrow": float(np.mean([one.narrow_half() for one in each])),
            "worst": min(one.coverage() for one in each),
        }
        for name, each in trials.items()
    }


def retraining(folder: Path, seeds: Sequence[int], _peers: bool) -> None:
    home = folder / "assorted"
    figures = figures_of(repeat(trial, home, table_names(home), seeds))
    columns = {
        "coverage": "Reproduction 95%",
        "width": "Width",
        "narrow": "Narrower half",
        "worst": "Worst model",
    }
    print_figures("Both models tuned afresh", figures, columns)
    for name, row in figures.items():
        row["a to l" if name < "m" else "m to z"] = row["coverage"]
    print_checks(
        figures,
        Check("95% reproduction coverage, each", "coverage", 92, 100),
        Check("95% reproduction coverage, mean", "coverage", 94, 96.5, np.mean),
        *(Check(f"The same on {half}", half, 94, 96.5, np.mean) for half in ("a to l", "m to z")),
    )
