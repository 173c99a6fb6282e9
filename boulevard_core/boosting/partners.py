"""Finding categories that act through another feature, such as a slope that differs by shop.

Trees cut a category's levels in one order. That of their means is no help if the means are alike.
"""

from dataclasses import dataclass

import numpy as np

from boulevard_core.compiled.nodes import MISSING

MOST_ROWS, MOST_PAIRS = 8000, 1500
MOST_CLASSES = 32
BEYOND_CHANCE = 1.3
"""Times the square of √rows + √columns, which the first singular value of noise seldom passes."""


@dataclass(frozen=True)
class Partner:
    """A category is to be ordered by its mean of y times a contrast over another column."""

    column: int
    classes: np.ndarray
    """Of each bin of that column, or else of each code with a blank's last."""
    contrast: np.ndarray

    def at(self, values: np.ndarray) -> np.ndarray:
        return self.contrast[self.classes[values]]


def values_of(X: np.ndarray, bins: np.ndarray, rows: np.ndarray, j: int, levels: int) -> np.ndarray:
    """A number's bins, or a category's codes."""
    return np.nan_to_num(X[rows, j], nan=levels).astype(np.int64) if levels else bins[rows, j]


def _quarters(bins: np.ndarray) -> np.ndarray:
    counts = np.bincount(bins, minlength=256)
    classes = 1 + np.minimum(4 * (np.cumsum(counts) - counts / 2) // len(bins), 3).astype(np.int64)
    classes[MISSING] = 0
    return classes


def _interaction(y: np.ndarray, codes: np.ndarray, classes: np.ndarray) -> tuple[float, np.ndarray]:
    """The sum of squares beyond chance that the best product explains, and its contrast."""
    shape = codes.max() + 1, MOST_CLASSES + 1
    cells = codes * shape[1] + classes
    used = np.flatnonzero(np.bincount(classes))
    counts, sums = (
        np.bincount(cells, by, shape[0] * shape[1]).reshape(shape)[:, used] for by in (None, y)
    )
    means = sums / np.maximum(counts, 1)
    noise = (y @ y - np.sum(sums * means)) / max(len(y) - np.count_nonzero(counts), 1)
    for axis in (0, 1) * 4:  # what the two explain by adding up is taken out
        totals = np.maximum(counts.sum(axis, keepdims=True), 1)
        means -= (counts * means).sum(axis, keepdims=True) / totals
    table = means * np.sqrt(counts)
    squares, vectors = np.linalg.eigh(table.T @ table)
    contrast = np.zeros(shape[1])
    contrast[used] = vectors[:, -1] / np.sqrt(counts.sum(axis=0) / len(y))
    chance = (np.sqrt(np.count_nonzero(counts.any(axis=1))) + np.sqrt(len(used))) ** 2
    return float(squares[-1] - BEYOND_CHANCE * chance * noise), contrast


def find_partners(
    X: np.ndarray, bins: np.ndarray, y: np.ndarray, cardinalities: np.ndarray
) -> dict[int, Partner]:
    """For each category whose own means explain less than its product with some column does."""
    categories = np.flatnonzero(cardinalities > 2).tolist()
    if not len(categories):
        return {}
    rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
    y = np.clip(y[rows], *np.quantile(y[rows], [0.01, 0.99]))
    y = (y - y.mean()) / (np.ptp(y) or 1.0)
    others = {}
    for k in np.flatnonzero(cardinalities <= MOST_CLASSES)[
        : MOST_PAIRS // len(categories)
    ].tolist():
        values = values_of(X, bins, rows, k, cardinalities[k])
        classes = np.arange(cardinalities[k] + 1) if cardinalities[k] else _quarters(values)
        others[k] = classes, classes[values]
    partners = {}
    for j in categories:
        codes = values_of(X, bins, rows, j, cardinalities[j])
        counts = np.bincount(codes)
        own = np.sum(np.bincount(codes, y) ** 2 / np.maximum(counts, 1))
        best = max(own - np.count_nonzero(counts) * y.var(), 0.0)
        for k, (classes, found) in others.items():
            if k != j and best < y @ y - own:
                explained, contrast = _interaction(y, codes, found)
                if explained > best:
                    best, partners[j] = explained, Partner(k, classes, contrast)
    return partners
