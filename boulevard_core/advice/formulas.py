"""A target that was computed from a few features, as a total is from its parts.

The search runs on a fixed number of rows. A product is a sum of logarithms, so one search finds
both. Only a match down to the target's rounding counts, which no function with noise gives.
"""

import numpy as np

from boulevard_core.advice.ranking import Advice, Rank
from boulevard_core.tables import Dataset, listing, quote
from boulevard_core.tables.parsing import Floats

_FEWEST_ROWS = 20
_SAMPLE = 300
_MOST_TERMS = 6
_ALL_TRIED_UP_TO = 40


def about_formulas(dataset: Dataset) -> list[Advice]:
    name, y = dataset.schema.target, dataset.y
    columns = {c.name: c.values for c in dataset.feature_values() if c.type == "numeric"}
    if dataset.schema.classes or len(columns) < 2 or len(y) < _FEWEST_ROWS:
        return []
    rows = np.random.default_rng(0).choice(len(y), min(len(y), _SAMPLE), replace=False)
    X, y = np.array([values[rows] for values in columns.values()]).T, y[rows]
    rounding = np.full(len(y), _last_digit(y))
    kind, terms = "sum, difference or linear combination", _terms(X, y, rounding)
    if not terms:
        X, y = np.abs(X[y != 0]), np.abs(y[y != 0])
        logs = np.log(X, out=np.full(X.shape, np.nan), where=X > 0)
        kind, terms = "product or ratio", _terms(logs, np.log(y), rounding[0] / y)
    if len(terms) < 2:  # one is a copy, which has a warning of its own
        return []
    names = list(columns)
    text = (
        f"The target {quote(name)} is a {kind} of {listing([names[j] for j in terms], _MOST_TERMS)}"
        ", which makes the model seem more accurate than it is. Leave out of `features` whichever "
        "you will not know when you predict. If you will know all, the formula beats any model."
    )
    return [Advice(Rank.LEAK, text)]


def _last_digit(y: Floats) -> float:
    for decimals in range(7):
        if np.allclose(y, y.round(decimals), rtol=1e-12, atol=0):
            return 10.0**-decimals
    return 0.0


def _terms(X: Floats, y: Floats, rounding: Floats) -> list[int]:
    """The columns of which `y` is a linear function, or none."""
    if len(y) < _FEWEST_ROWS or not (spread := y.std()):
        return []
    # Rounding excuses a difference only where it is too fine to hide honest noise.
    tolerance = np.where(rounding < spread / 100, rounding, 0) / spread + 1e-5
    y = (y - y.mean()) / spread
    gaps = np.isnan(X)
    Z = np.where(gaps, 0, X)
    Z -= Z.sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
    Z[gaps] = 0
    Z /= np.maximum(np.linalg.norm(Z, axis=0), 1e-300)
    chosen = _select(Z, y)
    sizes = np.abs(np.linalg.lstsq(Z[:, chosen], y)[0])
    terms = [chosen[i] for i in np.argsort(sizes)[-_MOST_TERMS:]]

    def fit(terms: list[int]) -> bool:
        whole = ~gaps[:, terms].any(axis=1)
        return _fits(Z[:, terms][whole], y[whole], tolerance[whole])

    if not fit(terms):
        return []
    for j in terms.copy():
        if fit(fewer := [term for term in terms if term != j]):
            terms = fewer
    return sorted(terms)


def _select(Z: Floats, y: Floats) -> list[int]:
    """Forward selection among centred columns of length 1."""
    n_rows, width = Z.shape
    steps = min(width if width <= _ALL_TRIED_UP_TO else 2 * _MOST_TERMS, n_rows // 3)
    chosen: list[int] = []
    basis, unexplained, residual = np.empty((n_rows, 0)), np.square(Z).sum(axis=0), y
    while len(chosen) < steps and residual.std() > 1e-7:
        gains = np.square(residual @ Z) / np.where(unexplained > 1e-10, unexplained, np.inf)
        if not gains.any():
            break
        chosen.append(int(gains.argmax()))
        direction = Z[:, chosen[-1]] - basis @ (Z[:, chosen[-1]] @ basis)
        direction /= np.linalg.norm(direction)
        basis = np.column_stack([basis, direction])
        unexplained -= np.square(direction @ Z)
        residual = residual - direction * (direction @ residual)
    return chosen


def _fits(Z: Floats, y: Floats, tolerance: Floats) -> bool:
    """Whether a plane goes through nearly all rows. The worst are set aside, as slips."""
    if len(y) < _FEWEST_ROWS:
        return False
    design, kept = np.column_stack([np.ones(len(y)), Z]), np.arange(len(y))
    weights = tolerance.min() / tolerance
    for _ in range(4):
        plane = np.linalg.lstsq(design[kept] * weights[kept, None], (y * weights)[kept])[0]
        misses = np.abs(y - design @ plane) / tolerance
        kept = np.argsort(misses)[: len(y) - len(y) // 20]
    # A target of a few values, such as mostly 0, would let a plane through by accident.
    return bool(misses[kept].max() <= 1) and len(np.unique(y[kept])) > Z.shape[1] + 2
