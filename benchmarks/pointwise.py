"""Confidence intervals point by point, on functions with jumps and edges, where bias gathers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.coverage import Trial, fit, matrix
from benchmarks.problems import FUNCTIONS, MORE_FUNCTIONS, Function, normal
from benchmarks.report import Check, Figures, print_checks, print_figures, repeat
from boulevard_core import inspection

CHOSEN_ON = {
    "steps": MORE_FUNCTIONS["steps"],
    "jump on a slope": Function(3, lambda x: 3.0 * (x[0] > 0.37) + 2 * x[1], normal(1)),
    "small jump": Function(
        5, lambda x: 3 * x[0] + 2 * np.sin(5 * x[1]) + 1.5 * (x[2] > 0.6), normal(1)
    ),
    "stairs": Function(2, lambda x: np.floor(4 * x[0]) + x[1], normal(0.4)),
    "disc": Function(2, lambda x: 2.0 * (np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.316), normal(0.5)),
    "diagonal": Function(3, lambda x: 2.0 * (x[0] > x[1]) + x[2], normal(0.5)),
    "steep edges": Function(3, lambda x: np.exp(3 * x[0]) / 3 + 2 * np.sqrt(x[1]), normal(0.7)),
    "kinks": Function(
        3, lambda x: 8 * np.maximum(x[0] - 0.75, 0) + 3 * np.abs(x[1] - 0.5), normal(0.5)
    ),
    "friedman": FUNCTIONS["friedman"],
    "paper": FUNCTIONS["paper"],
}
"""The constants of the allowance for bias were chosen on these, with other seeds."""

UNSEEN = {
    "corner": Function(4, lambda x: 3.0 * (x[0] > 0.7) * (x[1] > 0.6) + x[2], normal(0.8)),
    "saw": Function(3, lambda x: 2 * (2 * x[0] % 1) + x[1], normal(0.6)),
    "band": Function(6, lambda x: 2.0 * (np.abs(x[0] - 0.4) < 0.15) + x[1] * x[2], normal(1)),
    "logarithm": Function(4, lambda x: np.log(x[0] + 0.02) + x[1] ** 4, normal(0.5)),
    "cliff": Function(3, lambda x: np.where(x[0] < 0.8, 4 * x[0] * x[1], 0), normal(0.5)),
}
ALL = CHOSEN_ON | UNSEEN


def trial(_: Path, name: str, seed: int, n: int = 1000) -> tuple[Trial, Trial]:
    """At the same points whatever the seed; and along the effect of the first feature."""
    function = ALL[name]
    model = fit(function.draw(n, np.random.default_rng(seed)), {})
    points = function.draw(1000, np.random.default_rng(0))
    X = matrix(model, points)
    assert points.truth is not None
    rows = Trial(*model.predict(X, intervals=["confidence"]).intervals["confidence"], points.truth)
    curve = inspection.effect(model, "x1", 0.95, 30).points
    # The mean of as few rows as the model had would be as unsure as its own.
    others = np.random.default_rng(0).random((X.shape[1] - 1, 100_000))
    truth = [function.mean(np.vstack([0 * others[0] + p.value, others])).mean() for p in curve]
    ends = np.array([(p.confidence_interval.lower, p.confidence_interval.upper) for p in curve])
    return rows, Trial(ends[:, 0], ends[:, 1], np.array(truth))


def figures_of(trials: dict[str, list[tuple[Trial, Trial]]]) -> Figures:
    figures = {}
    for name, pairs in trials.items():
        rows, effects = zip(*pairs, strict=True)
        figures[name] = {
            "coverage": Trial.pool(rows).coverage(),
            "under": 100 * float(np.mean(np.mean([each.inside for each in rows], axis=0) < 0.8)),
            "width": Trial.pool(rows).width(0.95),
            "effect": Trial.pool(effects).coverage(),
        }
    return figures


def pointwise(folder: Path, seeds: Sequence[int], _peers: bool) -> None:
    many = range(seeds[0], seeds[0] + 3 * len(seeds))  # a single point's coverage is noisy
    figures = figures_of(repeat(trial, folder, list(ALL), many))
    columns = {
        "coverage": "Confidence 95%",
        "under": "Points under 80%, %",
        "width": "Width",
        "effect": "Effect",
    }
    print_figures(f"Point by point, over {len(many)} samples", figures, columns)
    print_checks(
        figures,
        Check("Points covered under 80% of the time, %, each", "under", 0, 2),
        Check("Width over the ideal, each", "width", 0, 1.25),
        Check("An effect's confidence band, each", "effect", 88, 100),
    )
