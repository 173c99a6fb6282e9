"""Leaks: columns that give the target away, because they were filled in once it was known.

A strong cause predicts well too, so strength alone convicts only a near copy. What tells the two
apart is conditional independence. Given the target, a column that was made from it is independent
of the other features. A cause is not: among rows of one target, it makes up for the other causes.
"""

import numpy as np

from boulevard_core.advice.ranking import Advice, Rank, from_notes
from boulevard_core.advice.thresholds import FEWEST_ON_A_SIDE, FEWEST_ROWS, MOST_COLUMNS
from boulevard_core.evidence import auc, label_means, mid_ranks, renumbered
from boulevard_core.rows import Rows
from boulevard_core.tables import Dataset, Notes, Values

SAMPLED_ROWS = 3000
"""A leak is plain in so many rows."""

MOST_LEVELS = 25
"""Numbers with more distinct values are taken for a scale, which is cut into as many bands."""

RARE_LEVEL = 5
"""Levels with fewer rows are pooled, since their own means would only repeat the target."""

NO_LINK, SURE_LINK = 3.0, 4.0
"""In standard errors: what passes for independence, and what for a sure dependence. With no gap
between them, a cause would now and then pass both tests."""

DOMINANT = 0.97
"""A column that explains this share of the target leaves the others too little to be tested on."""

# No test can tell every leak from a cause, and dropping a cause ruins a model.
_QUESTION = (
    "so ask whether you will know it when you predict. If you will, keep it. If it is only filled "
    "in once the target is known, the model is worse than it seems: leave it out of `features`"
)


def about_leaks(dataset: Dataset) -> list[Advice]:
    """Name each feature that seems to have been made from the target."""
    schema, y, rng = dataset.schema, dataset.y, np.random.default_rng(0)
    rare = y == (y.mean() <= 0.5) if len(schema.classes or ()) == 2 else None
    rows = rng.permutation(Rows.of(y, rare=rare).thinned(SAMPLED_ROWS, rng)[0])
    y, ranks = y[rows], mid_ranks(y[rows])
    if len(y) < FEWEST_ROWS or not np.ptp(y):
        return []
    whole = _columns(dataset)
    columns = [column._replace(values=column.values[rows]) for column in whole]
    scores = np.array([_scores(column, ranks) for column in columns])
    strongest = np.argsort([-_r_squared(each, ranks) for each in scores]).tolist()
    fault_of = _fault_for_classes if schema.classes else _fault_for_amounts
    faults: dict[int, str] = {}
    for j in strongest:
        # Beside a leak, a true cause would seem to follow the target as well.
        innocent = [k for k in strongest[:MOST_COLUMNS] if k != j and k not in faults]
        others = scores[innocent[: len(y) // FEWEST_ON_A_SIDE]]
        if _picks_out(np.isnan(columns[j].values), y, bool(schema.classes)):
            faults[j] = "whether it is blank gives the target away"
        elif not _is_clock(whole[j]) and (fault := fault_of(columns[j], scores[j], y, others)):
            faults[j] = fault
    notes = Notes()
    for j in sorted(faults):
        notes.add(columns[j].name, f"{faults[j]}, {_QUESTION}")
    return from_notes(Rank.LEAK, notes)


def _columns(dataset: Dataset) -> list[Values]:
    """Return the features but the time. Of a list of tags, only whether it has any is kept."""
    schema = dataset.schema
    columns = [column for column in dataset.feature_values() if column.name != schema.time]
    for j, feature in enumerate(schema.features):
        if feature.tags:
            listed = dataset.X[:, schema.owners == j].any(axis=1)
            columns.append(Values(feature.name, "categorical", np.where(listed, 0.0, np.nan)))
    return columns


def _is_clock(column: Values) -> bool:
    """Say whether it is a date, or counts in even steps. A trend makes those fit, and no leak."""
    steps = np.diff(column.values)
    steps = steps[steps != 0]
    counts = len(steps) >= MOST_LEVELS and np.ptp(steps) <= 1e-6 * abs(steps[0])
    return column.type == "datetime" or bool(counts)


def _scores(column: Values, ranks: np.ndarray) -> np.ndarray:
    """Put a column in numbers: a scale's own ranks, or each level's mean rank of the target."""
    blank = np.isnan(column.values)
    levels = renumbered(np.where(blank, np.inf, column.values))
    sizes = np.bincount(levels)
    if column.type != "categorical" and len(sizes) >= min(MOST_LEVELS, len(ranks) / RARE_LEVEL):
        return np.where(blank, 0.5, (np.cumsum(sizes) - sizes / 2)[levels] / (~blank).sum())
    levels = np.where(sizes[levels] < RARE_LEVEL, len(sizes), levels)
    return label_means(ranks, np.ones(len(levels)), levels)


def _picks_out(marked: np.ndarray, y: np.ndarray, classes: bool) -> bool:
    """Say whether the marked rows, or the others, are most of one end of the target and no more.

    Each class is an end. `end` is the share of all rows in the least end that holds 98% of the
    side, so a side that was drawn at random would lie within it with a chance of end ** rows.
    """
    if min(marked.sum(), (~marked).sum()) < FEWEST_ON_A_SIDE:
        return False
    for side in (marked, ~marked):
        for heights in [1.0 * (y == np.median(y[side]))] if classes else [y, -y]:
            end = float(np.mean(heights >= np.quantile(heights[side], 0.02, method="lower")))
            is_most = side.mean() >= (0.3 if classes else 0.7) * end
            if end <= 0.7 and is_most and end ** side.sum() < 1e-6:
                return True
    return False


def _fault_for_amounts(
    column: Values, scores: np.ndarray, y: np.ndarray, others: np.ndarray
) -> str | None:
    """Say how a column copies a numeric target, if it does. `others` are [feature, row] scores."""
    present = ~np.isnan(column.values) & (column.type != "categorical")
    fit, x = _r_squared(scores, mid_ranks(y)), scores
    if present.mean() > 0.5:
        values = column.values[present]
        # Noise of one size spoils the ranks of a skewed target, but not its values.
        if (linear := _r_squared(values, y[present])) > fit:
            fit, x = linear, np.where(present, column.values, values.mean())
        if fit > 0.998 or _spread(values - y[present]) < 0.14 * _spread(y[present]):
            return "looks like a copy of the target"
    agreement = _band_agreement(scores, y) if fit > 0.25 else 0.0
    if agreement > 0.97 or (agreement > 0.75 and _follows(scores, y, others, strong=True)):
        return "looks like bands of the target"
    if fit > 0.75 and present.any() and _follows(x, y, others, strong=fit > DOMINANT):
        return "looks like a copy of the target with some noise"
    return None


def _fault_for_classes(
    column: Values, scores: np.ndarray, y: np.ndarray, others: np.ndarray
) -> str | None:
    """Say how a column copies a target of classes, if it does. The rows are in random order."""
    sizes = np.unique(y, return_counts=True)[1]
    if len(y) - sizes.max() < FEWEST_ON_A_SIDE:
        return None
    if len(sizes) == 2:
        area = 0.5 + abs((auc(1.0 * (y > y.min()), scores) or 0.5) - 0.5)
        values, counts = np.unique(column.values, return_counts=True)
        unusual = column.values != values[counts.argmax()]
        if area > 0.99 or (area > 0.6 and _picks_out(unusual, y, classes=True)):
            return "alone it picks out a class almost without error"
        fits_well, strong = area > 0.88, area > 0.95
    else:
        # An honest column may well pick out one class of several, but it seldom tells them all.
        # Each row is guessed from its neighbour along the column, and the errors are
        # counted as a share of those of a guess at random.
        changes = np.count_nonzero(np.diff(y[np.argsort(column.values, kind="stable")]))
        errors = float((changes - len(sizes) + 1) / (len(y) - sizes @ sizes / len(y)))
        if errors < 0.04:
            return "alone it tells the class almost without error"
        fits_well, strong = errors < 0.45, errors < 0.15
    if fits_well and _follows(scores, y, others, strong):
        return "looks like a copy of the target with some noise"
    return None


def _band_agreement(scores: np.ndarray, y: np.ndarray) -> float:
    """Return Cohen's κ between a column's levels and bands of the target that are as large.

    It is 0 if the target has gaps between the bands, as it has when the levels are its cause.
    """
    levels, n = renumbered(scores), len(y)
    shares = np.bincount(levels) / n
    if len(shares) > n / RARE_LEVEL or shares.max() > 1 - FEWEST_ON_A_SIDE / n:
        return 0.0
    ends = np.cumsum(shares)[:-1]
    around = np.clip(ends[:, None] + [-0.06, -0.02, 0.02, 0.06], 0, 1)
    below, across, above = np.diff(np.quantile(y, around, method="lower")).T
    if np.mean(across > 2.5 * (below + above + np.diff(np.unique(y)).min())) > 0.5:
        return 0.0
    hits, chance = np.mean(np.searchsorted(ends, mid_ranks(y)) == levels), shares @ shares
    return float((hits - chance) / (1 - chance))


def _follows(x: np.ndarray, y: np.ndarray, others: np.ndarray, strong: bool) -> bool:
    """Say whether the other features bear on the target, and on `x` through the target alone.

    They must also bear on the target in a way that `x` does not show, or the test would have no
    power. That is not asked of a `strong` column, which leaves them too little to explain.
    """
    ranks = mid_ranks(y)
    design = np.column_stack([np.ones(len(y)), *others])
    together = design @ np.linalg.lstsq(design, ranks)[0]
    bearing = _links(ranks, others, given=0 * x if strong else x)
    telling = others[bearing > SURE_LINK]
    return bool(len(telling)) and _links(x, np.vstack([together, telling]), given=y).max() < NO_LINK


def _links(a: np.ndarray, others: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return the size of the partial correlation of `a` with each other, in standard errors.

    A line in `given` is taken out of both, within each of its bands. With residuals u and v, the
    statistic is Σuv / √Σ(uv)², which holds whatever their spread.
    """
    bands = renumbered(
        (mid_ranks(given) * min(MOST_LEVELS, len(a) // FEWEST_ON_A_SIDE)).astype(int)
    )
    steps = np.eye(bands.max() + 1)[bands]
    design = np.hstack([steps, steps * _scaled(given)[:, None]])
    both = np.column_stack([_scaled(a), *others])
    residuals = both - design @ np.linalg.lstsq(design.T @ design, design.T @ both)[0]
    products = residuals[:, :1] * residuals[:, 1:]
    return np.abs(products.sum(axis=0)) / np.sqrt(np.sum(products**2, axis=0) + 1e-20)


def _scaled(values: np.ndarray) -> np.ndarray:
    """Map values to [0, 1], so that their squares cannot overflow."""
    return (values - values.min()) / (np.ptp(values) or 1.0)


def _spread(values: np.ndarray) -> float:
    return float(np.ptp(values) * _scaled(values).std())


def _r_squared(a: np.ndarray, b: np.ndarray) -> float:
    a, b = (each - each.mean() for each in (_scaled(a), _scaled(b)))
    return float((a @ b) ** 2 / ((a @ a) * (b @ b) or 1.0))
