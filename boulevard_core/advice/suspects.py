"""Finding dependence that nobody declared. A cheap screen picks what is worth measuring."""

import math
from collections.abc import Mapping

import numpy as np

from boulevard_core.advice.candidates import Candidate, find_candidates
from boulevard_core.advice.ranking import Advice, Rank
from boulevard_core.boosting.run import Run
from boulevard_core.evidence import mid_ranks, renumbered, root_mean_square
from boulevard_core.reports import Suspect
from boulevard_core.rows import Rows
from boulevard_core.seeds import Stream, generator
from boulevard_core.tables import Dataset, figure, quote
from boulevard_core.validation.copies import declare
from boulevard_core.validation.crossfit import CrossFit
from boulevard_core.validation.folds import FOLDS, fold_count, make_folds
from boulevard_core.validation.metrics import measure
from boulevard_core.workers import Workers

QUICK_TREES = 200
FEWEST_ROWS, MOST_ROWS = 40, 30_000
MOST_OF_A_ROLE = 2
BEYOND_CHANCE = 3.3
"""In standard deviations. A table has several screens, and few should pass by luck."""

WORTH_A_WARNING, WORTH_A_GUESS = 1.12, 1.2
"""At 1.28 times the error, a 90% interval covers 80%. These allow for the ratio's own error, and
the second is for a column that only the target shows to be a group or a time."""

USED = WORTH_A_WARNING**2
"""A feature can matter here if blanking it multiplies the mean squared error by this."""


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


def _screen(fits: CrossFit, candidate: Candidate, rows: np.ndarray) -> bool:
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


def _order(dataset: Dataset) -> Candidate | None:
    """The order of the rows: as runs that share a feature's value, or else as time."""
    X, y = dataset.X[:MOST_ROWS], dataset.y[:MOST_ROWS]
    steps = np.sign(np.diff(y))
    if abs(steps.sum()) > 0.6 * np.abs(steps).sum():  # sorted by the target, or nearly
        return None
    if np.count_nonzero(steps) < 3 * len(dataset.schema.classes or ()):  # sorted by class
        return None
    for j in np.flatnonzero(np.mean(X[1:] == X[:-1], axis=0) >= 0.5):
        runs = np.cumsum(np.diff(dataset.X[:, j], prepend=np.nan) != 0) - 1
        turns = np.abs(np.sign(np.diff(X[:, j])).sum()) < 0.9 * runs[len(X) - 1]
        # A new value for most runs, which a season or a flag does not have.
        if turns and len(np.unique(X[:, j])) >= max(10, runs[len(X) - 1] / 10):
            return Candidate(None, "group", runs)
    return Candidate(None, "time", np.arange(len(dataset.y), dtype=np.float64))


class _Trials:
    def __init__(self, fits: CrossFit, workers: Workers) -> None:
        self._fits, self._rows, self._workers, held = fits, fits.sample.rows, workers, fits.held
        self.reported = root_mean_square(
            fits.params.family.misses(held.rows.y, held.estimates), held.rows.weights
        )
        # On part of a large table every error is larger, so like is compared with like.
        self._baseline = self.reported if len(self._rows) <= MOST_ROWS else None

    def ratio(self, **declared: np.ndarray) -> float:
        """If these `groups` or `times` had been declared too."""
        self._baseline = self._baseline or self._error(self._rows)
        return self._error(declare(self._rows, self._fits.sample.X, **declared)) / self._baseline

    def ratio_with(self, candidate: Candidate) -> float:
        if candidate.role == "time":
            return self.ratio(times=candidate.values)
        return self.ratio(groups=renumbered(candidate.values))

    def _error(self, rows: Rows) -> float:
        sample, params = self._fits.sample, self._fits.params
        if len(rows) > MOST_ROWS:  # A quicker fit will do, since it is compared with its like.
            _, params = params.members()[0]
            params = params.but(n_estimators=min(params.n_estimators, QUICK_TREES))
        affordable = min(FOLDS, max(2, 2 * MOST_ROWS // len(rows)))
        count = fold_count(rows, affordable, affordable)
        folds = make_folds(rows, count, generator(params, Stream.SUSPECTS), MOST_ROWS)

        def errors(i: int) -> np.ndarray:
            rng, fold = generator(params, Stream.SUSPECTS, i), folds[i]
            run = Run(sample.at(fold.rest), params, rng, self._workers.check_in, fold.held)
            return params.family.misses(fold.held.y, run.advance().watched())

        found = np.concatenate(self._workers.map(errors, range(len(folds))))
        return root_mean_square(found, np.concatenate([fold.held.weights for fold in folds]))


def find_suspects(
    fits: CrossFit, dataset: Dataset, growth: Mapping[str, float], workers: Workers
) -> list[Suspect]:
    """`growth` is, for each feature, the factor on the mean squared error if it is blank."""
    n, trials = len(dataset.y), _Trials(fits, workers)
    if n < FEWEST_ROWS or not trials.reported:
        return []
    rows = (
        np.arange(n)
        if n <= MOST_ROWS
        else generator(fits.params, Stream.SUSPECTS).choice(n, MOST_ROWS, replace=False)
    )
    used = {name for name, factor in growth.items() if factor >= USED}
    unexplained = min(1 - measure(fits.held.rows, fits.held.estimates, fits.params.family).r2, 1.0)
    # With less than this between its groups, the error could not rise enough without them.
    candidates = find_candidates(dataset, (USED - 1) * unexplained / 2, used)
    found, tried = [], {"group": 0, "time": 0}
    for candidate in candidates:
        if tried[candidate.role] == MOST_OF_A_ROLE:
            continue
        if candidate.column in used or _screen(fits, candidate, rows):
            tried[candidate.role] += 1
            ratio = trials.ratio_with(candidate)
            widened = 1 if candidate.open_ended else growth.get(candidate.column or "", 1) ** 0.5
            if ratio >= _least_ratio(candidate) * max(widened, 1):
                found.append((candidate, ratio))
    # The order of the rows tells nothing new if it is that of a clock, forward or backward.
    by_a_clock = any(c.role == "time" and _is_monotone(c.values) for c in candidates)
    explained = found or by_a_clock or dataset.groups is not None or dataset.times is not None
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
        for each, ratio in sorted(_one_of_each_role(found), key=lambda pair: -pair[1])
        if ratio >= _least_ratio(each)
    ]


def _least_ratio(candidate: Candidate) -> float:
    return WORTH_A_WARNING if candidate.plain_to_see else WORTH_A_GUESS


def _one_of_each_role(found: list[tuple[Candidate, float]]) -> list[tuple[Candidate, float]]:
    """A model takes one. Of those that do about as much harm, the plainest and then the finest."""
    chosen = []
    for role in ("group", "time"):
        if own := [pair for pair in found if pair[0].role == role]:
            near = [pair for pair in own if pair[1] >= 0.8 * max(ratio for _, ratio in own)]
            chosen.append(max(near, key=lambda p: (p[0].plain_to_see, len(np.unique(p[0].values)))))
    return chosen


def _is_monotone(times: np.ndarray) -> bool:
    steps = np.diff(times[:: 1 + len(times) // 100])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_sorted(dataset: Dataset) -> bool:
    """By some feature, or in blocks of a category."""
    steps = np.diff(dataset.X[:: 1 + len(dataset.y) // MOST_ROWS], axis=0)
    rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    blocks = rises + falls < np.array(dataset.schema.cardinalities)
    return bool((((np.minimum(rises, falls) == 0) | blocks) & (rises + falls > 0)).any())


def about_suspects(suspects: list[Suspect], rmse: float) -> list[Advice]:
    """A time first, since most users will predict later rows."""
    ordered = sorted(suspects, key=lambda suspect: suspect.role != "time")
    return [Advice(Rank.DEPENDENCE, _question(suspect, rmse)) for suspect in ordered]


def _question(suspect: Suspect, rmse: float) -> str:
    """Declaring it does not mend the model. It answers another question, so the user chooses."""
    name = suspect.column and quote(suspect.column)
    if suspect.role == "group" and name:
        cause = f"Rows with the same {name} are alike"
        question = "for the same ones as in the table, or for new ones"
        same, new = "the same ones", "new ones"
    elif suspect.role == "group":
        cause, name = "Rows come in runs that are alike", "a column that names each run"
        question, same, new = "more rows of these runs, or new runs", "these runs", "new runs"
    else:
        cause = f"The target drifts along {name}" if name else "Neighbouring rows are alike"
        name = name or "a column of dates or row numbers"
        question = "rows from within the table's period, or later ones"
        same, new = "rows within it", "later rows"
    if not suspect.column:
        cause += " (if the file is merely sorted, ignore this)"
    return (
        f"{cause}. Will you predict {question}? For {same} the RMSE is {figure(rmse)}, as "
        f"reported: leave `{suspect.role}` out. For {new} it is "
        f"{figure(rmse * suspect.error_ratio)}, and the intervals may be too narrow. Only for "
        f"{new}, train again with `{suspect.role}` set to {name}."
    )
