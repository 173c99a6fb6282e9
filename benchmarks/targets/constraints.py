"""What a true monotone constraint does to accuracy and to confidence intervals."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.report import Check, averaged, print_checks, print_figures, repeat
from boulevard_core import BoulevardRegressor

# Each function with its rows, its noise and its constraints.
PROBLEMS = {
    "a line and a wave": (lambda x: 3 * x[0] + 2 * np.sin(6 * x[1]), 1000, 1.0, [1, 0, 0, 0, 0]),
    "the same, few rows": (lambda x: 3 * x[0] + 2 * np.sin(6 * x[1]), 300, 2.0, [1, 0, 0, 0, 0]),
    "the paper's": (
        lambda x: x[0] + 3 * x[1] + x[2] ** 2 + 2 * x[3] * x[4], 2000, 0.6, [1, 1, 1, 1, 1],
    ),
    "Friedman's": (
        lambda x: 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4],
        3000, 1.0, [0, 0, 0, 1, 1],
    ),
    "steps and flats": (
        lambda x: 3 * (x[0] > 0.6) - 4 * np.maximum(x[1] - 0.5, 0) + np.cos(5 * x[2]),
        1500, 1.0, [1, -1, 0, 0, 0],
    ),
    "a slope that varies": (
        lambda x: 6 * x[0] * np.sin(3 * x[1]) ** 2 - 3 * np.sqrt(x[2]) + 2 * x[3] * x[1],
        2000, 0.5, [1, 0, -1, 0, 0],
    ),
}  # fmt: skip


def _trial(_: Path, name: str, seed: int) -> dict[str, float]:
    (function, n, noise, directions), rng = PROBLEMS[name], np.random.default_rng(seed)
    X, new = rng.random((n, 5)), rng.random((3000, 5))
    y, truth = function(X.T) + noise * rng.standard_normal(n), function(new.T)
    free, bound = (
        BoulevardRegressor(monotonic_cst=given, n_jobs=1).fit(X, y) for given in (None, directions)
    )
    errors = [np.mean((model.predict(new) - truth) ** 2) for model in (bound, free)]
    lower, upper = bound.predict_interval(new, interval="confidence")
    return {
        "truth": (errors[0] / errors[1]) ** 0.5,
        "rmse": ((errors[0] + noise**2) / (errors[1] + noise**2)) ** 0.5,
        "confidence": 100 * np.mean((lower <= truth) & (truth <= upper)),
        "warned": 100.0 * any("disagree" in text for text in bound.warnings_),
    }


def study(folder: Path, seeds: Sequence[int]) -> None:
    figures = averaged(repeat(_trial, folder, list(PROBLEMS), seeds))
    columns = {
        "rmse": "RMSE over that without",
        "truth": "The same against the truth",
        "confidence": "Confidence 95%",
        "warned": "Falsely warned, %",
    }
    print_figures("A true monotone constraint", figures, columns, 3)
    print_checks(figures, Check("RMSE over that without, each", "rmse", 0, 1))
