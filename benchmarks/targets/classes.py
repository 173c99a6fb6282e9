"""Probabilities beside CatBoost's, and sets beside MAPIE's."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from catboost import CatBoostClassifier
from lightgbm import LGBMClassifier
from mapie.classification import CrossConformalClassifier
from sklearn.metrics import log_loss

from benchmarks.peers import remembered
from benchmarks.report import Check, print_checks, print_figures
from benchmarks.targets.folds import geometric_mean, split
from boulevard_core import BoulevardClassifier

LEVELS = np.round(1 - np.geomspace(0.3, 0.002, 40), 4)
COMMON_SHARE = 0.05
COLUMNS = {
    "loss": "Log loss over CatBoost's",
    "time": "Time over CatBoost's",
    "accuracy": "Accuracy",
    "coverage": "90% sets cover",
    "worst": "The worst common class",
    "size": "Mean size",
    "over": "Size over MAPIE's",
}


def _coded(train: pd.DataFrame, test: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    both, text = pd.concat([train, test]), list(train.select_dtypes(exclude="number"))
    both = both.assign(**{name: both[name].astype("category").cat.codes for name in text})
    return both[: len(train)], both[len(train) :], text


@remembered
def _catboost(path: Path, seed: int) -> tuple[np.ndarray, float]:
    (X, y), (new, _) = split(path, seed)
    X, new, text = _coded(X, new)
    model = CatBoostClassifier(
        cat_features=text, thread_count=2, verbose=0, allow_writing_files=False
    )
    start = time.perf_counter()
    model.fit(X, y)
    seconds = time.perf_counter() - start
    return model.predict_proba(new), seconds


@remembered
def _mapie(path: Path, seed: int) -> np.ndarray:
    """[row, class, level]: five-fold cross-conformal sets on LightGBM's defaults."""
    (X, y), (new, _) = split(path, seed)
    X, new, _ = _coded(X, new)
    model = CrossConformalClassifier(
        LGBMClassifier(n_jobs=2, verbose=-1), LEVELS.tolist(), cv=5, random_state=0
    )
    return model.fit_conformalize(X.to_numpy(), y.to_numpy()).predict_set(new.to_numpy())[1]


def _table(path: Path, seeds: Sequence[int]) -> dict[str, float]:
    parts, seconds = [], np.zeros(2)
    for seed in seeds:
        (X, y), (new, true) = split(path, seed)
        start = time.perf_counter()
        model = BoulevardClassifier(n_jobs=2).fit(X, y)
        own_seconds, (theirs, their_seconds) = time.perf_counter() - start, _catboost(path, seed)
        seconds += own_seconds, their_seconds
        answers = model.predict_proba(new), theirs, model.predict_set(new, level=0.9)
        parts.append([np.searchsorted(model.classes_, true), *answers, _mapie(path, seed)])
    codes, own, theirs, sets, their_sets = map(np.concatenate, zip(*parts, strict=True))
    rows, labels = np.arange(len(codes)), np.arange(own.shape[1])
    held, shares = sets[rows, codes], np.bincount(codes) / len(codes)
    # Theirs may be empty and ours never, so theirs count as at least one label too.
    their_sizes = np.maximum(their_sets.sum(axis=1), 1).mean(axis=0)
    their_size = np.interp(held.mean(), their_sets[rows, codes].mean(axis=0), their_sizes)
    common = np.flatnonzero(shares >= min(COMMON_SHARE, shares.max()))
    return {
        "loss": log_loss(codes, own, labels=labels) / log_loss(codes, theirs, labels=labels),
        "time": seconds[0] / seconds[1],
        "accuracy": 100 * np.mean(own.argmax(axis=1) == codes),
        "coverage": 100 * held.mean(),
        "worst": 100 * min(held[codes == k].mean() for k in common),
        "size": sets.sum(axis=1).mean(),
        "over": sets.sum(axis=1).mean() / their_size,
    }


def study(folder: Path, seeds: Sequence[int]) -> None:
    figures = {path.stem: _table(path, seeds) for path in sorted(folder.glob("classes/*.csv"))}
    print_figures("Classes", figures, COLUMNS)
    for row in figures.values():
        row |= {"needed": row["coverage"]} if row["accuracy"] < 90 else {}
    print_checks(
        figures,
        Check("Log loss over CatBoost's, geometric mean", "loss", 0, 0.98, geometric_mean),
        Check("The same, each", "loss", 0, 1.05),
        Check("Time over CatBoost's, each", "time", 0, 1),
        Check("90% sets, where single labels cover less", "needed", 88, 93),
        Check("The worst common class, each", "worst", 80, 100),
        Check("Size over MAPIE's at the same coverage, mean", "over", 0, 1, np.mean),
    )
