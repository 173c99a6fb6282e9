"""Sums into leaves and reads back: all that K = E[S_n] needs, in O(trees · rows) a column.

`leaves` is [tree, row]; tree t's leaves are entries `starts[t]` to `starts[t + 1]` of a table.
"""

from typing import Any

import numpy as np

from boulevard_core.compiled.jit import at, helper, kernel
from boulevard_core.compiled.lanes import LANES, load, store


@helper
def _add_row(out: np.ndarray, to: Any, factor: Any, table: np.ndarray, row: Any) -> None:
    width = table.shape[1]
    for first in range(0, width - LANES + 1, LANES):
        added = factor * load(table, row * width + first, LANES)
        store(out, to * width + first, load(out, to * width + first, LANES) + added)
    for c in range(width - width % LANES, width):
        out[at(to), at(c)] += factor * table[at(row), at(c)]


@helper
def _average_into(leaf_of: np.ndarray, shares: np.ndarray, V: np.ndarray, out: np.ndarray) -> None:
    if V.shape[1] == 1:
        for row in range(len(leaf_of)):
            out[leaf_of[row], 0] += shares[leaf_of[row]] * V[row, 0]
        return
    for row in range(len(leaf_of)):
        _add_row(out, leaf_of[row], shares[leaf_of[row]], V, row)


@helper
def _add_from(leaf_of: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    if table.shape[1] == 1:
        for row in range(len(leaf_of)):
            out[row, 0] += table[leaf_of[row], 0]
        return
    for row in range(len(leaf_of)):
        _add_row(out, row, np.float32(1), table, leaf_of[row])


@kernel
def leaf_means(
    leaves: np.ndarray, starts: np.ndarray, shares: np.ndarray, V: np.ndarray
) -> np.ndarray:
    """For each leaf, the sum of its rows of V times its entry of `shares`."""
    table = np.zeros((starts[-1], V.shape[1]), V.dtype)
    for tree in range(len(leaves)):
        _average_into(leaves[tree], shares[starts[tree] :], V, table[starts[tree] :])
    return table


@kernel
def leaf_totals(leaves: np.ndarray, starts: np.ndarray, table: np.ndarray) -> np.ndarray:
    """For each row, the sum over trees of its leaf's entry in `table`."""
    out = np.zeros((leaves.shape[1], table.shape[1]), table.dtype)
    for tree in range(len(leaves)):
        _add_from(leaves[tree], table[starts[tree] :], out)
    return out


@kernel
def smooth(leaves: np.ndarray, starts: np.ndarray, shares: np.ndarray, V: np.ndarray) -> np.ndarray:
    """`leaf_totals` of `leaf_means`, with one tree's table in memory at a time."""
    out = np.zeros_like(V)
    for tree in range(len(leaves)):
        table = np.zeros((starts[tree + 1] - starts[tree], V.shape[1]), V.dtype)
        _average_into(leaves[tree], shares[starts[tree] :], V, table)
        _add_from(leaves[tree], table, out)
    return out


@kernel
def tree_moments(
    leaves: np.ndarray, starts: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the mean and the standard deviation over trees of its leaf's value."""
    trees, n = leaves.shape
    mean, deviation = np.zeros(n), np.zeros(n)
    for tree in range(trees):
        for row in range(n):
            value = np.float64(values[at(starts[tree] + leaves[tree, row])])
            mean[row] += value
            deviation[row] += value * value
    for row in range(n):
        mean[row] /= trees
        deviation[row] = np.sqrt(max(deviation[row] / trees - mean[row] ** 2, 0.0))
    return mean, deviation
