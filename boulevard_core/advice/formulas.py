"""A target that was computed from a few features, as a total is from its parts.

The search runs on a fixed number of rows. A product is a sum of logarithms, so one search finds
both. Only a match down to the target's rounding counts, which no function with noise gives.
"""

import numpy as np

from boulevard_core.advice.ranking import Advice, Rank
from boulevard_core.advice.thresholds import FEWEST_ROWS, MOST_COLUMNS
from boulevard_core.tables import Dataset, listing, quote
from boulevard_core.tables.parsing import Floats

SAMPLED_ROWS = 300
"""An exact formula is plain in so many rows."""

MOST_TERMS = 6
"""A target that takes more columns to compute is not reported."""


def about_formulas(dataset: Dataset) -> list[Advice]:
    """Name the features of which the target is a linear combination, a product or a ratio."""
    columns = {c.name: c.values for c in dataset.feature_values() if c.type == "numeric"}
    if dataset.schema.classes or len(columns) < 2:
        return []
    n = len(dataset.y)
    rows = np.random.default_rng(0).choice(n, min(n, SAMPLED_ROWS), replace=False)
    X, y = np.array([values[rows] for values in columns.values()]).T, dataset.y[rows]
    last_digit = next((10.0**-k for k in range(7) if np.allclose(y, y.round(k), 1e-12, 0)), 0.0)
    kind, terms = "sum, difference or linear combination", _terms(X, y, np.full(len(y), last_digit))
    if not terms:
        X, y = np.abs(X[y != 0]), np.abs(y[y != 0])
        logs = np.log(X, out=np.full(X.shape, np.nan), where=X > 0)
        kind, terms = "product or ratio", _terms(logs, np.log(y), last_digit / y)
    parts = listing([name for j, name in enumerate(columns) if j in terms], MOST_TERMS)
    text = (
        f"The target {quote(dataset.schema.target)} is a {kind} of {parts}"
        ", which makes the model seem more accurate than it is. Leave out of `features` whichever "
        "you will not know when you predict. If you will know all, the formula beats any model."
    )
    # A single term is a copy, which has a warning of its own.
    return [Advice(Rank.LEAK, text)] if len(terms) > 1 else []


def _terms(X: Floats, y: Floats, rounding: Floats) -> list[int]:
    """Return the fewest columns of which `y` is a linear function to within `rounding`, or none."""
    if len(y) < FEWEST_ROWS or not (spread := y.std()):
        return []
    # Rounding excuses a difference only where it is too fine to hide honest noise.
    tolerance = np.where(rounding < spread / 100, rounding, 0) / spread + 1e-5
    y, gaps = (y - y.mean()) / spread, np.isnan(X)
    means = np.nansum(X, axis=0) / np.maximum((~gaps).sum(axis=0), 1)
    Z = np.where(gaps, 0, X - means)
    Z /= np.maximum(np.linalg.norm(Z, axis=0), 1e-300)
    chosen = _select(Z, y)
    sizes = np.abs(np.linalg.lstsq(Z[:, chosen], y)[0])
    terms = [chosen[i] for i in np.argsort(sizes)[-MOST_TERMS:]]
    Z[gaps] = np.nan
    if not _is_plane(Z[:, terms], y, tolerance):
        return []
    for j in terms.copy():
        fewer = [term for term in terms if term != j]
        terms = fewer if _is_plane(Z[:, fewer], y, tolerance) else terms
    return terms


def _select(Z: Floats, y: Floats) -> list[int]:
    """Choose among centred columns of length 1, by forward selection.

    A difference of two like columns shows only once one is chosen, so a narrow table has all tried.
    """
    chosen: list[int] = []
    steps = MOST_COLUMNS if Z.shape[1] <= MOST_COLUMNS else 2 * MOST_TERMS
    while len(chosen) < min(steps, len(y) // 3) and y.std() > 1e-7:
        lengths = np.square(Z).sum(axis=0)
        gains = np.square(y @ Z) / np.where(lengths > 1e-10, lengths, np.inf)
        if not gains.any():
            break
        chosen.append(int(gains.argmax()))
        direction = Z[:, chosen[-1]] / np.sqrt(lengths[chosen[-1]])
        Z, y = Z - np.outer(direction, direction @ Z), y - direction * (direction @ y)
    return chosen


def _is_plane(Z: Floats, y: Floats, tolerance: Floats) -> bool:
    """Say whether a plane goes through the complete rows, but for a twentieth that may be slips."""
    kept = complete = np.flatnonzero(~np.isnan(Z).any(axis=1))
    if len(kept) < FEWEST_ROWS:
        return False
    design, weights = np.column_stack([np.ones(len(y)), Z]), tolerance.min() / tolerance
    for _ in range(4):  # least trimmed squares
        plane = np.linalg.lstsq(design[kept] * weights[kept, None], (y * weights)[kept])[0]
        misses = np.abs(y - design @ plane) / tolerance
        kept = np.argsort(misses)[: len(complete) - len(complete) // 20]
    # A target of a few values, such as mostly 0, would let a plane through by accident.
    return bool(misses[kept].max() <= 1) and len(np.unique(y[kept])) > Z.shape[1] + 2
