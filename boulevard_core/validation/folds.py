"""Splitting rows so that no row is judged by a fit that saw its copy."""

from dataclasses import dataclass

import numpy as np

FOLDS = 5
MOST_HELD = 4000
FEWEST_GROUPS = 20


def _hash_rows(X: np.ndarray) -> np.ndarray:
    hashes = np.zeros(len(X), np.uint64)
    for column in X.T:
        canonical = np.where(np.isnan(column), np.inf, column + 0.0)
        hashes = (hashes ^ canonical.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(31)
    return hashes


def copy_groups(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For each row, the first row that it is a copy of (often itself)."""
    _, cell, cell_sizes = np.unique(_hash_rows(X), return_inverse=True, return_counts=True)
    _, value, value_counts = np.unique(y, return_inverse=True, return_counts=True)
    _, first, group, sizes = np.unique(
        cell * len(value_counts) + value, return_index=True, return_inverse=True, return_counts=True
    )
    # With few distinct features and targets, independent rows coincide. Holding all of them out
    # together would hide exactly the rows that a fair fit learns from.
    others = cell_sizes[cell] - sizes[group]
    by_chance = others * value_counts[value] / len(y) > 0.1
    groups = np.where(by_chance, np.arange(len(y)), first[group])
    return groups if len(np.unique(groups)) >= FEWEST_GROUPS else np.arange(len(y))


@dataclass(frozen=True)
class Fold:
    """Held rows in random order, and the rest, whole and as two halves, in table order."""

    held: np.ndarray
    rest: np.ndarray
    halves: tuple[np.ndarray, np.ndarray]


def _shuffle(rows: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The rows in random order, copies side by side."""
    return rows[np.argsort(rng.permutation(len(groups))[groups[rows]], kind="stable")]


def _cuts(order: np.ndarray, groups: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The distinct places nearest above `wanted` where `order` parts no copies."""
    places = np.concatenate([[0], np.flatnonzero(np.diff(groups[order])) + 1, [len(order)]])
    return np.unique(places[np.searchsorted(places, wanted)])


def make_folds(
    groups: np.ndarray, count: int, rng: np.random.Generator, most_rows: int | None = None
) -> list[Fold]:
    """Up to `count` folds. Each FOLDS in turn hold out different rows."""
    folds: list[Fold] = []
    for _ in range(0, count, FOLDS):
        order = _shuffle(np.arange(len(groups)), groups, rng)[:most_rows]
        size = min(len(order) / FOLDS, MOST_HELD)
        cuts = _cuts(order, groups, np.round(size * np.arange(FOLDS + 1)))
        if len(cuts) == 2:  # one row's copies fill the table, so there is no parting them fairly
            return make_folds(np.arange(len(groups)), count, rng, most_rows)
        for start, end in list(zip(cuts, cuts[1:], strict=False))[: count - len(folds)]:  # noqa: RUF007
            rest = _shuffle(np.concatenate([order[:start], order[end:]]), groups, rng)
            [middle] = _cuts(rest, groups, np.array([len(rest) // 2]))
            parts = (rest[:middle], rest[middle:]) if 0 < middle < len(rest) else (rest, rest)
            halves = (np.sort(parts[0]), np.sort(parts[1]))
            folds.append(Fold(rng.permutation(order[start:end]), np.sort(rest), halves))
    return folds
