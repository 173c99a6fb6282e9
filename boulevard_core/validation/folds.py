"""Splitting rows so that no unit, such as a group or a row with its copies, is parted."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

FOLDS = 5


@dataclass(frozen=True)
class Fold:
    """Held rows in random order, and the rest, whole and as two halves, in table order."""

    held: np.ndarray
    rest: np.ndarray
    halves: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls, held: np.ndarray, rest: np.ndarray, units: np.ndarray | None, rng: np.random.Generator
    ) -> "Fold":
        rest = shuffle(rest, units, rng)
        [middle] = cuts(rest, units, np.array([len(rest) / 2]))
        if not 0 < middle < len(rest):  # one unit has nothing but its rows to be halved
            rest, middle = rng.permutation(rest), len(rest) // 2
        halves = (np.sort(rest[: max(middle, 1)]), np.sort(rest[middle:]))
        return cls(rng.permutation(held), np.sort(rest), halves)


def shuffle(rows: np.ndarray, units: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """The rows in random order, those of a unit side by side."""
    if units is None:
        return rng.permutation(rows)
    return rows[np.argsort(rng.permutation(units.max() + 1)[units[rows]], kind="stable")]


def cuts(order: np.ndarray, units: np.ndarray | None, wanted: np.ndarray) -> np.ndarray:
    """The distinct places nearest to `wanted` where `order` parts no unit."""
    if units is None:
        return np.unique(np.round(wanted).astype(np.int64))
    places = np.concatenate([[0], np.flatnonzero(np.diff(units[order])) + 1, [len(order)]])
    middles = (places[1:] + places[:-1]) / 2
    return np.unique(places[np.searchsorted(middles, wanted)])


def deal(
    rows: np.ndarray, units: np.ndarray | None, rng: np.random.Generator, most_held: float = np.inf
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Up to FOLDS parts of the rows, which share no unit, each with all the other rows."""
    order = shuffle(rows, units, rng)
    ends = cuts(order, units, min(len(order) / FOLDS, most_held) * np.arange(FOLDS + 1))
    if len(ends) < 3 and units is not None:
        # One unit is nearly all of the table. If it is all, there is no parting them fairly.
        changes = np.flatnonzero(np.diff(units[order])) + 1
        middle = changes[len(changes) // 2] if len(changes) else len(order) // 2
        ends = np.array([0, middle, len(order)])
    return [
        (order[start:end], np.concatenate([order[:start], order[end:]]))
        for start, end in pairwise(ends)
    ]
