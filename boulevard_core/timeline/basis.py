"""Columns for a rough additive fit, which keeps the features' effects out of a baseline."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from boulevard_core.tables import Schema

FEW_VALUES, MOST_LEVELS, RAMPS = 24, 40, 5
MOST_TERMS, ROWS_A_TERM = 250, 8


class Basis(NamedTuple):
    """Each term rises from 0 to 1 between two values of a column, or marks one value."""

    columns: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    """The same as the low, for a mark."""

    @classmethod
    def of(cls, X: np.ndarray, y: np.ndarray, schema: Schema, columns: Sequence[int]) -> Self:
        """If there are too many terms, those that go most with y are kept."""
        terms: list[tuple[int, float, float]] = []
        for j in columns:
            values, counts = np.unique(X[~np.isnan(X[:, j]), j], return_counts=True)
            if schema.cardinalities[j] or len(values) <= FEW_VALUES:
                common = values[np.argsort(-counts, kind="stable")[:MOST_LEVELS]]
                terms += [(j, value, value) for value in common[len(values) <= 2 :]]
            else:
                knots = np.unique(np.nanquantile(X[:, j], np.linspace(0.005, 0.995, RAMPS + 1)))
                terms += [(j, *ends) for ends in pairwise(knots)]
        table = np.array(terms).reshape(-1, 3)
        found = cls(table[:, 0].astype(np.intp), table[:, 1], table[:, 2])
        if len(table) <= (most := min(MOST_TERMS, len(y) // ROWS_A_TERM)):
            return found
        some = slice(None, None, 1 + len(y) * len(table) // 5_000_000)
        design = found(X[some]) - found(X[some]).mean(axis=0)
        strengths = np.abs(y[some] / (np.abs(y).max() or 1) @ design) / (design.std(axis=0) + 1e-9)
        return cls(*(part[np.sort(np.argsort(-strengths)[:most])] for part in found))

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """[row, term]. A blank is halfway up each ramp."""
        values, lengths = X[:, self.columns], self.highs - self.lows
        ramps = np.clip((values - self.lows) / np.where(lengths > 0, lengths, 1), 0, 1)
        return np.where(lengths > 0, np.nan_to_num(ramps, nan=0.5), values == self.lows)
