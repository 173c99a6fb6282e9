"""From a matrix of numbers and category codes to one byte a cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from boulevard_core.boosting.forest import starts_of
from boulevard_core.boosting.proxies import Proxies
from boulevard_core.compiled.lanes import LANES
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.compiled.routing import assign_bins

EDGES = 255
"""Slots for a column's edges. The last is always infinite, which keeps bins within a byte."""

ROWS_FOR_EDGES = 100_000
PRIOR_ROWS = 5
ENCODING_FOLDS = 5


class Labels(NamedTuple):
    """What is known of some rows besides their features."""

    y: np.ndarray
    weights: np.ndarray | None = None
    groups: np.ndarray | None = None

    def at(self, rows: np.ndarray) -> "Labels":
        return Labels(self.y[rows], *(None if a is None else a[rows] for a in self[1:]))


def padded_width(n_columns: int) -> int:
    return -(-n_columns // LANES) * LANES


def edges_of(column: np.ndarray) -> np.ndarray:
    """Edges spread by a blend of rank, distinct value and distance.

    Thresholds are drawn evenly over bins. Rank puts them where the rows are, and distance keeps
    some for a long tail. They also fall between neighbouring values, so the ensemble interpolates.
    """
    edges = np.full(EDGES, np.inf)
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 2:
        return edges
    position = np.zeros(len(values))
    for share, axis in [
        (0.15, np.cumsum(counts) - counts / 2),
        (0.6, np.arange(len(values))),
        (0.25, values),
    ]:
        position += share * (axis - axis[0]) / (axis[-1] - axis[0])
    edges[:-1] = np.interp((np.arange(EDGES - 1) + 0.5) / (EDGES - 1), position, values)
    return edges


def _bin(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), MISSING, 1 + np.searchsorted(edges, values)).astype(np.uint8)


def _score_levels(
    codes: np.ndarray, labels: Labels, levels: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each level's smoothed target mean, and the score to train on for each row.

    A row of a rare level is scored without its own fold. Otherwise its own target, or its group's,
    would leak into the feature, and the trees would prefer that to any real signal.
    """
    y, weights, groups = labels
    y = y - np.average(y, None, weights)
    folds = rng.integers(ENCODING_FOLDS, size=len(y))
    seen, units = np.bincount(codes, minlength=levels), len(y)
    if groups is not None:
        _, first, group = np.unique(groups, return_index=True, return_inverse=True)
        pairs = np.unique(group * levels + codes)
        # Unless this is the group itself, which a user lists to learn each group's own level.
        if not len(pairs) == len(first) == np.count_nonzero(seen):
            folds, units = folds[first][group], len(first)
            seen = np.bincount(pairs % levels, minlength=levels)
    cell = codes * ENCODING_FOLDS + folds
    counts = np.bincount(cell, weights, levels * ENCODING_FOLDS)
    sums = np.bincount(cell, y if weights is None else y * weights, levels * ENCODING_FOLDS)
    count, total = (a.reshape(levels, -1).sum(axis=1) for a in (counts, sums))
    scores = total / (count + PRIOR_ROWS)
    without_fold = (total[codes] - sums[cell]) / (count[codes] - counts[cell] + PRIOR_ROWS)
    common = seen >= max(min(20, units / 10), units / 100)
    return scores, np.where(common[codes], scores[codes], without_fold)


@dataclass(frozen=True)
class Binning:
    edges: np.ndarray
    level_bins: np.ndarray
    """The bin of every category; column j's start at `level_starts[j]`."""
    level_starts: np.ndarray
    proxies: Proxies | None = None

    @classmethod
    def of_numbers(cls, X: np.ndarray, cardinalities: Sequence[int]) -> "Binning":
        """The part that does not depend on the target, and so serves every fit on the table."""
        rows: slice | np.ndarray = slice(None)
        if len(X) > ROWS_FOR_EDGES:
            rows = np.random.default_rng(0).choice(len(X), ROWS_FOR_EDGES, replace=False)
        edges = np.full((X.shape[1], EDGES), np.inf)
        for j in np.flatnonzero(np.equal(cardinalities, 0)):
            edges[j] = edges_of(X[rows, j])
            if np.isinf(edges[j, 0]):  # the sample may have missed a rare value
                edges[j] = edges_of(X[:, j])
        starts = starts_of(np.array(cardinalities))
        return cls(edges, np.full(starts[-1], MISSING, np.uint8), starts)

    def transform(self, X: np.ndarray) -> np.ndarray:
        X = np.ascontiguousarray(X, np.float64)
        if not X.flags.carray:  # a read-only array would have numba compile the kernel again
            X = X.copy()
        if X.ndim != 2 or X.shape[1] != len(self.edges):
            raise ValueError(f"Expected a matrix of {len(self.edges)} columns, got {X.shape}.")
        width = padded_width(X.shape[1])
        bins = assign_bins(X, self.edges, self.level_bins, self.level_starts, width)
        if self.proxies is not None:
            self.proxies.fill(bins)
        return bins

    def with_categories(
        self,
        X: np.ndarray,
        rows: np.ndarray,
        labels: Callable[[int], Labels] | None,
        rng: np.random.Generator,
        bins: np.ndarray,
    ) -> "Binning":
        """Order each column's categories by its `labels` of `rows`, or at random; fill `bins`."""
        level_bins = self.level_bins.copy()
        for j in np.flatnonzero(np.diff(self.level_starts)):
            start, end = self.level_starts[j : j + 2]
            present = ~np.isnan(X[rows, j])
            if not present.any():
                continue
            codes = X[rows[present], j].astype(np.int64)
            if labels is None:
                scores = rng.permutation(end - start).astype(np.float64)
                row_scores = scores[codes]
            else:
                scores, row_scores = _score_levels(
                    codes, labels(int(j)).at(present), end - start, rng
                )
            scores[np.bincount(codes, minlength=end - start) == 0] = np.nan
            edges = edges_of(row_scores)
            level_bins[start:end] = _bin(scores, edges)
            bins[present, j] = _bin(row_scores, edges)
        return replace(self, level_bins=level_bins)
