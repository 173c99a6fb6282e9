"""The whole distribution beside the quantile peers. `benchmarks.quality` runs this."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from benchmarks.coverage import Trial, fit, matrix
from benchmarks.problems import all_tables, split, two_samples
from benchmarks.report import Check, print_checks, print_figures, repeat
from boulevard_core.model import Model
from boulevard_core.tables import NEW_CATEGORY
from boulevard_core.uncertainty.forecast import CRPS_LEVELS, pinball

TESTED_ROWS = 4000
"""Of five folds, as many are run as it takes to test so many rows."""

LEVELS = np.linspace(0.05, 0.95, 19)
Arrays = dict[str, np.ndarray]


def _without_the_best(model: Model, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """With the feature blank, or new, whose shuffling does most harm."""
    schema, harms, rng = model.schema, [], np.random.default_rng(0)
    spans = [slice(a, b) for a, b in zip(schema.offsets, [*schema.offsets[1:], None], strict=True)]
    for span in spans:
        mixed = X[:500].copy()
        mixed[:, span] = rng.permutation(mixed[:, span])
        harms.append(np.mean((model.estimates(mixed) - y[:500]) ** 2))
    best, X = int(np.argmax(harms)), X.copy()
    X[:, spans[best]] = NEW_CATEGORY if schema.features[best].categories else np.nan
    return X


def blank_trial(folder: Path, name: str, seed: int) -> dict[str, float]:
    sample, _, queries = two_samples(folder, name, seed)
    model = fit(sample, {})
    ends = model.forecast(_without_the_best(model, matrix(model, queries), queries.y)).interval(0.9)
    return {"Prediction 90%": Trial(*ends, queries.y).coverage()}


def _fold(folder: Path, name: str, fold: int, peers: bool) -> Arrays:
    train, test = split(folder, name, fold)
    model = fit(train, {})
    X, y = matrix(model, test), test.y
    cuts = np.quantile(train.y, LEVELS, method="lower")
    answer = model.predict(X, level=0.9, intervals=["reproduction", "confidence", "prediction"])
    forecast, blind = model.forecast(X), model.forecast(_without_the_best(model, X, y))
    quantiles, (low, high) = forecast.quantiles(LEVELS), forecast.support.span
    numbers = np.column_stack([answer.estimate, quantiles, *sum(answer.intervals.values(), ())])
    found = {
        "ours": forecast.crps(y),
        "below": y[:, None] < quantiles,
        "at most": y[:, None] <= quantiles,
        "surprise": (y[:, None] > cuts) - forecast.above(cuts),
        "fifth": np.argsort(np.argsort(answer.estimate)) * 5 // len(y),
        "outside": ((numbers < low) | (numbers > high)).sum(axis=1),
    }
    for key, (lower, upper) in [("inside", forecast.interval(0.9)), ("blank", blind.interval(0.9))]:
        found[key] = (lower <= y) & (y <= upper)
    if peers:
        from benchmarks.peers import quantiles as theirs

        for peer, answers in theirs(folder, name, fold, CRPS_LEVELS).items():
            found[peer] = pinball(y, answers, CRPS_LEVELS)
    return found


def _luck(n: int) -> float:
    """How many points off the worst of the true quantiles is on n rows, typically."""
    counts = np.random.default_rng(0).multinomial(n, np.diff([0, *LEVELS, 1]), 1000)
    return 100 * float(np.median(np.abs(counts.cumsum(axis=1)[:, :-1] / n - LEVELS).max(axis=1)))


def _figures(folds: list[Arrays]) -> dict[str, float]:
    all_ = {key: np.concatenate([fold[key] for fold in folds]) for key in folds[0]}
    # With ties, any level from the share below a quantile to the share at most it is right.
    off = np.maximum(all_["below"].mean(axis=0) - LEVELS, LEVELS - all_["at most"].mean(axis=0))
    figures = {
        "quantiles": 100 * max(off.max(), 0),
        "chances": 100 * np.abs(all_["surprise"].mean(axis=0)).max(),
        "luck": _luck(len(all_["inside"])),
        "inside": 100 * all_["inside"].mean(),
        "fifth": 100 * min(all_["inside"][all_["fifth"] == i].mean() for i in range(5)),
        "blank": 100 * all_["blank"].mean(),
        "outside": all_["outside"].sum(),
    }
    if "forest" in all_:
        figures |= {
            peer: all_["ours"].mean() / all_[peer].mean() for peer in ("forest", "catboost")
        }
        figures["crps"] = max(figures["forest"], figures["catboost"])
    return figures


def distributions(folder: Path, _seeds: Sequence[int], peers: bool) -> None:
    sizes = {name: len(rows) for name, rows in all_tables(folder).items()}
    folds = {name: range(min(5, math.ceil(5 * TESTED_ROWS / n))) for name, n in sizes.items()}
    figures = {
        n: _figures(found) for n, found in repeat(_fold, folder, list(sizes), folds, peers).items()
    }
    columns = {
        "forest": "CRPS / quantile-forest's",
        "catboost": "CRPS / CatBoost's",
        "quantiles": "Worst quantile, points off",
        "chances": "Worst chance, points off",
        "luck": "Those of the truth",
        "inside": "Prediction 90%",
        "fifth": "Worst fifth",
        "blank": "Best feature blank",
    }
    print_figures("The distribution of a new observation", figures, columns)
    print_checks(
        figures,
        Check("CRPS over the better peer's, geometric mean", "crps", 0, 0.96, gmean),
        Check("CRPS over the better peer's, each", "crps", 0, 1.02),
        Check("Each quantile, points off", "quantiles", 0, 2),
        Check("Each chance, points off", "chances", 0, 2),
        Check("90% coverage in each fifth", "fifth", 86, 100),
        Check("90% coverage with the best feature blank", "blank", 85, 100),
        Check("Answers outside the bounds", "outside", 0, 0, np.sum),
    )
