"""How many independent rows some dependent or weighted rows are worth."""

from collections.abc import Sequence

import numpy as np


def effective_count(weights: np.ndarray) -> float:
    """Kish's."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def design_effect(values: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> float:
    """The variance of the values' mean if rows of a label move together, over that if none do."""
    terms = weights * (values - np.average(values, None, weights))
    label = np.unique(labels, return_inverse=True)[1]
    count = effective_count(np.bincount(label, weights))
    most = effective_count(weights) / count
    if count < 1.5 or not terms.any():
        return most
    together = np.sum(np.bincount(label, terms) ** 2) * count / (count - 1)
    return float(np.clip(together / np.sum(terms**2), 1.0, max(most, 1.0)))


def effective_rows(
    values: Sequence[np.ndarray],
    rows: np.ndarray,
    weights: np.ndarray | None,
    clusterings: Sequence[np.ndarray],
) -> float:
    """For a mean of each of `values`, which belong to `rows`. A row that repeats counts once.

    `weights` and `clusterings` are the whole table's.
    """
    rows, first = np.unique(rows, return_index=True)
    masses = np.ones(len(rows)) if weights is None else weights[rows]
    effects = [
        np.mean([design_effect(each[first], masses, labels[rows]) for each in values])
        for labels in clusterings
    ]
    return effective_count(masses) / float(max(effects, default=1.0))
