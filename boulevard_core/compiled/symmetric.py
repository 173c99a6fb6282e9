"""Growing a symmetric tree, in which all nodes of a level make the same cut.

Its leaves are cells of a grid, which suits effects that add up or are smooth. A cut is also judged
on all rows rather than on one node's, so noise chooses it less often.
"""

import numpy as np

from boulevard_core.compiled.cuts import (
    MARGIN,
    NARROWING,
    Cuts,
    Guide,
    Shape,
    draw_cuts,
    new_cuts,
    ranges_of,
    total_of,
    try_cuts,
    winner_of,
)  # fmt: skip
from boulevard_core.compiled.growing import make_leaf, make_split, partition, right_share
from boulevard_core.compiled.jit import at, helper, inner
from boulevard_core.compiled.lanes import LANES, full, load, most, store, where
from boulevard_core.compiled.randomness import random_below

SYMMETRIC_DEPTH = 8
"""The most. A deeper grid is mostly empty, and would need more than a byte to be routed."""

INDEX, START, END, TOTAL = range(4)


@helper
def _choose_cut(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: Guide,
    level: np.ndarray,
    bounds: np.ndarray,
    shape: Shape,
    cuts: Cuts,
    state: np.ndarray,
) -> int:
    for first in range(0, shape.n_features, LANES):
        lowest, highest = load(bounds[0], first, LANES), load(bounds[1], first, LANES)
        ranges, reach = (load(cuts.low, first, LANES), lowest, highest), 256
        best = full(LANES, np.float32(-1))
        shift = threshold = full(LANES, np.int32(0))
        for _ in range(shape.n_thresholds):
            cut, gain = (
                draw_cuts(ranges, shift + threshold, reach, state),
                full(LANES, np.float32(0)),
            )
            for i in range(len(level)):
                own, total = rows[at(level[i, START]) : at(level[i, END])], level[i, TOTAL]
                if len(own) >= 2 * shape.min_leaf:
                    gain += most(
                        try_cuts(bins, own, guide, total, shape.min_leaf, first, cut)[0], 0
                    )
            better = gain > most(best * MARGIN, 0)
            best = where(better, gain, best)
            shift, threshold = where(better, cut[0], shift), where(better, cut[1], threshold)
            reach = reach * NARROWING >> 8
        store(cuts.gain, first, best)
        store(cuts.shift, first, shift)
        store(cuts.threshold, first, threshold)
    return winner_of(cuts, shape, random_below(state, shape.n_features))


@helper
def _put(level: np.ndarray, i: int, index: int, start: int, end: int, total: int) -> None:
    level[i, INDEX], level[i, START], level[i, END], level[i, TOTAL] = index, start, end, total


@inner
def grow_symmetric(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: Guide,
    shape: Shape,
    state: np.ndarray,
    nodes: np.ndarray,
) -> np.ndarray:
    """As `grow_tree`. A node that a cut would leave too small a child waits for the next level."""
    cuts = new_cuts(bins.shape[1], shape.n_features, state)
    bounds, spare = np.empty((2, bins.shape[1]), np.int32), np.empty_like(rows)
    for first in range(0, shape.n_features, LANES):
        low, lowest, highest = ranges_of(bins, rows, first)
        store(cuts.low, first, low)
        store(bounds[0], first, lowest)
        store(bounds[1], first, highest)
    level = np.empty((2**SYMMETRIC_DEPTH, 4), np.int64)
    below, count, n_nodes = np.empty_like(level), 1, 1
    _put(level, 0, 0, 0, len(rows), total_of(guide, rows))
    for _ in range(min(shape.max_depth, SYMMETRIC_DEPTH)):
        j, made = _choose_cut(bins, rows, guide, level[:count], bounds, shape, cuts, state), 0
        if j < 0:
            continue
        for i in range(count):
            index, start, end = level[i, INDEX], level[i, START], level[i, END]
            n_right, total = partition(bins, rows[start:end], spare, j, cuts), level[i, TOTAL]
            if min(n_right, end - start - n_right) < shape.min_leaf:
                _put(below, made, index, start, end, total)
                made += 1
                continue
            share = right_share(guide, rows[start:end], n_right)
            make_split(nodes[index], n_nodes - index, j, cuts, share, state)
            right_sum = total_of(guide, rows[end - n_right : end])
            _put(below, made, n_nodes, start, end - n_right, total - right_sum)
            _put(below, made + 1, n_nodes + 1, end - n_right, end, right_sum)
            made, n_nodes = made + 2, n_nodes + 2
        level, below, count = below, level, made
    for leaf in range(count):
        make_leaf(nodes[level[leaf, INDEX]], leaf)
    return level[:count, END].copy()
