"""Finding dependence that nobody declared. A cheap screen picks what is worth measuring."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from boulevard_core.boosting.run import Run
from boulevard_core.evidence import mid_ranks, renumbered, root_mean_square
from boulevard_core.reports import Suspect
from boulevard_core.rows import Rows
from boulevard_core.seeds import Stream, generator
from boulevard_core.tables import Dataset, quote
from boulevard_core.tables.clues import FEWEST_ROWS
from boulevard_core.validation.copies import declare
from boulevard_core.validation.crossfit import CrossFit
from boulevard_core.validation.folds import FOLDS, fold_count, make_folds
from boulevard_core.workers import Workers

MOST_ROWS = 30_000
BEYOND_CHANCE = 3.3
"""In standard deviations. A table has several screens, and few should pass by luck."""

WORTH_A_WARNING = 1.12
"""Below a quarter, since the ratio is itself uncertain."""

USED = 1.03
"""A feature is in use if blanking it multiplies the mean squared error by this."""


@dataclass(frozen=True)
class _Candidate:
    column: str | None
    role: Literal["group", "time"]
    values: np.ndarray


def _alike(values: np.ndarray, labels: np.ndarray) -> float:
    """How far rows of one label agree, in standard deviations of what chance would give."""
    ranks, label = mid_ranks(values) - 0.5, renumbered(labels)
    sums, squares, sizes = (np.bincount(label, by) for by in (ranks, ranks**2, None))
    shared = sizes > 1
    if not shared.any() or not ranks.any():
        return 0.0
    # Each label's mean product of pairs, scaled to a variance of about 1.
    terms = (sums**2 - squares)[shared] / np.sqrt(2 * sizes * (sizes - 1))[shared]
    return float(terms.sum() / np.mean(ranks**2) / math.sqrt(shared.sum()))


def _screen(fits: CrossFit, candidate: _Candidate, rows: np.ndarray) -> bool:
    labelings = [candidate.values[rows]]
    if candidate.role == "time":
        ranks = mid_ranks(labelings[0])
        labelings = [np.floor(ranks * stretches) for stretches in (10, len(rows) // 6)]
    residuals = fits.residuals[rows]
    return any(
        _alike(values, labels) > BEYOND_CHANCE
        for values in (fits.sample.rows.y[rows], residuals, np.abs(residuals))
        for labels in labelings
    )


def _order(dataset: Dataset) -> _Candidate | None:
    """The order of the rows: as runs that share a feature's value, or else as time."""
    X, y = dataset.X[:MOST_ROWS], dataset.y[:MOST_ROWS]
    steps = np.sign(np.diff(y))
    if abs(steps.sum()) > 0.95 * np.abs(steps).sum():  # sorted by the target
        return None
    for j in np.flatnonzero(np.mean(X[1:] == X[:-1], axis=0) >= 0.5):
        runs = np.cumsum(np.diff(dataset.X[:, j], prepend=np.nan) != 0) - 1
        turns = np.abs(np.sign(np.diff(X[:, j])).sum()) < 0.9 * runs[len(X) - 1]
        # A new value for most runs, which a season or a flag does not have.
        if turns and len(np.unique(X[:, j])) >= max(10, runs[len(X) - 1] / 10):
            return _Candidate(None, "group", runs)
    return _Candidate(None, "time", np.arange(len(dataset.y), dtype=np.float64))


class _Trials:
    def __init__(self, fits: CrossFit, workers: Workers) -> None:
        self._fits, self._rows, self._workers, held = fits, fits.sample.rows, workers, fits.held
        self.reported = root_mean_square(held.rows.y - held.estimates, held.rows.weights)
        # On part of a large table every error is larger, so like is compared with like.
        self._baseline = self.reported if len(self._rows) <= MOST_ROWS else None

    def ratio(self, **declared: np.ndarray) -> float:
        """If these `groups` or `times` had been declared too."""
        self._baseline = self._baseline or self._error(self._rows)
        return self._error(declare(self._rows, self._fits.sample.X, **declared)) / self._baseline

    def ratio_with(self, candidate: _Candidate) -> float:
        if candidate.role == "time":
            return self.ratio(times=candidate.values)
        return self.ratio(groups=renumbered(candidate.values))

    def _error(self, rows: Rows) -> float:
        sample, params = self._fits.sample, self._fits.params
        affordable = min(FOLDS, max(2, 2 * MOST_ROWS // len(rows)))
        count = fold_count(rows, affordable, affordable)
        folds = make_folds(rows, count, generator(params, Stream.SUSPECTS), MOST_ROWS)

        def errors(i: int) -> np.ndarray:
            rng, fold = generator(params, Stream.SUSPECTS, i), folds[i]
            run = Run(sample.at(fold.rest), params, rng, self._workers.check_in, fold.held)
            return fold.held.y - run.advance().watched()

        found = np.concatenate(self._workers.map(errors, range(len(folds))))
        return root_mean_square(found, np.concatenate([fold.held.weights for fold in folds]))


def find_suspects(
    fits: CrossFit, dataset: Dataset, growth: Mapping[str, float], workers: Workers
) -> list[Suspect]:
    """`growth` is, for each feature, the factor on the mean squared error if it is blank."""
    n, trials = len(dataset.y), _Trials(fits, workers)
    if n < FEWEST_ROWS or not trials.reported:
        return []
    declared = {"group": dataset.groups is not None, "time": dataset.times is not None}
    rows = (
        np.arange(n)
        if n <= MOST_ROWS
        else generator(fits.params, Stream.SUSPECTS).choice(n, MOST_ROWS, replace=False)
    )
    found = []
    for clue in dataset.clues:
        candidate = _Candidate(clue.column, clue.role, clue.values)
        used = growth.get(clue.column, 1.0) >= USED
        if not declared[clue.role] and (used or _screen(fits, candidate, rows)):
            found.append((candidate, trials.ratio_with(candidate)))
    explained = any(declared.values()) or any(ratio >= WORTH_A_WARNING for _, ratio in found)
    order = None if explained else _order(dataset)
    if order is not None and _screen(
        fits, order, np.arange(n) if n <= MOST_ROWS else np.sort(rows)
    ):
        # Sorted by a feature, later rows are out of its range and nothing more. Rows that depend
        # on their neighbours are hard to predict even from the stretches on both sides.
        stretches = np.arange(n) * min(25, n // 4) // n
        if (
            order.role == "group"
            or not _is_sorted(dataset)
            or trials.ratio(groups=stretches) >= WORTH_A_WARNING
        ):
            found.append((order, trials.ratio_with(order)))
    return [
        Suspect.model_validate({"column": each.column, "as": each.role, "error_ratio": ratio})
        for each, ratio in sorted(found, key=lambda pair: -pair[1])
        if ratio >= WORTH_A_WARNING
    ]


def _is_sorted(dataset: Dataset) -> bool:
    """By some feature, or in blocks of a category."""
    steps = np.diff(dataset.X[:: 1 + len(dataset.y) // MOST_ROWS], axis=0)
    rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    blocks = rises + falls < np.array(dataset.schema.cardinalities)
    return bool((((np.minimum(rises, falls) == 0) | blocks) & (rises + falls > 0)).any())


def suspect_warning(suspect: Suspect, rmse: float) -> str:
    name = suspect.column and quote(suspect.column)
    if suspect.role == "group":
        cause = (
            f"Rows with the same {name} are alike" if name else "Rows come in runs that are alike"
        )
        test, need = f"for a new {name or 'run'}", "new groups"
    else:
        cause = f"The target drifts along {name}" if name else "Neighbouring rows are alike"
        test, need = "for later rows", "later rows"
    column = name or (
        "a column that names each run"
        if suspect.role == "group"
        else "a column of dates or row numbers"
    )
    return (
        f"{cause}, so the rows are not independent. The RMSE is {rmse:.3g} as reported, but "
        f"{rmse * suspect.error_ratio:.3g} {test}, where the intervals are too narrow. To predict "
        f"{need}, train again with `{suspect.role}` set to {column}."
    )
