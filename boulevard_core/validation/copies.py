"""Rows that are copies of each other, which no split may part."""

from collections.abc import Sequence

import numpy as np

FEWEST_ORIGINALS = 20
_GLANCE = 5000


def _hash_rows(X: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    hashes = np.zeros(len(X), np.uint64)
    for j in columns:
        canonical = np.where(np.isnan(X[:, j]), np.inf, X[:, j] + 0.0)
        hashes = (hashes ^ canonical.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(31)
    return hashes


def _is_identifier(column: np.ndarray) -> bool:
    """Whole numbers, codes or seconds that never repeat, not even in a copy."""
    return all(
        (np.floor(part) == part).all() and len(np.unique(part)) == len(part)
        for part in (column[:100], column)
    )


def _chance_of_a_match(X: np.ndarray) -> float:
    """That two of these rows have the same features, if the columns are independent."""
    chance = 1.0
    for column in X.T:
        counts = np.unique(column, return_counts=True)[1]
        chance *= np.sum(counts * (counts - 1)) / max(len(X) * (len(X) - 1), 1)
    return chance


def find_originals(X: np.ndarray, y: np.ndarray, features: Sequence[int]) -> np.ndarray | None:
    """For each row, the first row that it is a copy of (often itself). None if there are no copies.

    `features` are the first column of each, which determines its others.
    """
    n = len(y)
    telling = [j for j in features if not _is_identifier(X[:, j])]
    hashes = _hash_rows(X, telling)
    if not telling or np.diff(np.sort(hashes)).all():
        return None
    _, cell, cell_sizes = np.unique(hashes, return_inverse=True, return_counts=True)
    _, value, value_counts = np.unique(y, return_inverse=True, return_counts=True)
    _, first, kind, sizes = np.unique(
        cell * len(value_counts) + value, return_index=True, return_inverse=True, return_counts=True
    )
    # With few distinct features and targets, independent rows coincide. Holding all of them out
    # together would hide exactly the rows that a fair fit learns from.
    glance = np.random.default_rng(0).permutation(first)[:_GLANCE]
    expected = n * _chance_of_a_match(X[glance][:, telling])
    others = cell_sizes[cell] - sizes[kind]
    by_chance = others * value_counts[value] / n > 0.1
    by_chance |= expected * (value_counts[value] - sizes[kind]) / n > 0.1
    originals = np.where(by_chance, np.arange(n), first[kind])
    return originals if FEWEST_ORIGINALS <= len(np.unique(originals)) < n else None
