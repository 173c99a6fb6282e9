"""Growing one tree's structure."""

from typing import Any

import numpy as np

from boulevard_core.compiled.cuts import Cuts, Guide, Shape, new_cuts, total_of
from boulevard_core.compiled.jit import at, helper, kernel
from boulevard_core.compiled.lanes import COMPRESSES, PARTED, full, load, part, store, with_lane
from boulevard_core.compiled.nodes import LEAF, MISSING, goes_right
from boulevard_core.compiled.randomness import random_bits
from boulevard_core.compiled.splitting import best_split, random_split


@helper
def partition(bins: np.ndarray, rows: np.ndarray, spare: np.ndarray, j: int, cuts: Cuts) -> int:
    """Move the rows that go right behind the others, and count them. Both keep their order."""
    shift, threshold = cuts.shift[at(j)], cuts.threshold[at(j)]
    n_left, n_right, whole = 0, 0, len(rows) - len(rows) % PARTED if COMPRESSES else 0
    for start in range(0, whole, PARTED):
        values = full(PARTED, np.uint8(0))
        for lane in range(PARTED):
            values = with_lane(values, lane, bins[rows[at(start + lane)], at(j)])
        left, right, count = part(load(rows, start, PARTED), values - shift > threshold)
        store(rows, n_left, left)
        store(spare, n_right, right)
        n_left, n_right = n_left + PARTED - count, n_right + count
    for i in range(whole, len(rows)):
        row = rows[at(i)]
        side = goes_right(bins[row, at(j)], shift, threshold)
        rows[at(n_left)] = spare[at(n_right)] = row
        n_left, n_right = n_left + 1 - side, n_right + side
    for i in range(n_right):
        rows[at(n_left + i)] = spare[i]
    return n_right


@helper
def right_share(guide: Guide, rows: np.ndarray, n_right: int) -> float:
    """Of the weight of `rows`, which `partition` has parted."""
    if not len(guide.weights):
        return n_right / len(rows)
    left, right = 0.0, 0.0
    for row in rows[: len(rows) - n_right]:
        left += guide.weights[row]
    for row in rows[len(rows) - n_right :]:
        right += guide.weights[row]
    return right / (left + right)


@helper
def make_split(node: Any, link: int, j: int, cuts: Cuts, share: float, state: np.ndarray) -> None:
    shift, threshold = np.int64(cuts.shift[at(j)]), np.int64(cuts.threshold[at(j)])
    if cuts.low[at(j)] != MISSING:
        # None was missing here. One that is later takes a side with the chance that a row did,
        # so that the ensemble averages the feature out.
        threshold += shift
        shift = np.int64(random_bits(state) < share * 2.0**32)
        threshold -= shift
    node["link"], node["feature"], node["threshold"], node["shift"] = link, j, threshold, shift


@helper
def make_leaf(node: Any, number: int) -> None:
    node["link"], node["feature"], node["threshold"], node["shift"] = number, 0, 0, LEAF


@helper
def _grow(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: Guide,
    shape: Shape,
    state: np.ndarray,
    nodes: np.ndarray,
    ends: np.ndarray,
    cuts: Cuts,
    spare: np.ndarray,
    pending: np.ndarray,
) -> int:
    waiting, n_nodes, n_leaves = 0, 1, 0
    index, start, end, depth = 0, 0, len(rows), 0
    total: Any = total_of(guide, rows)
    # Depth first, so that a subtree's rows stay in the processor's cache.
    while True:
        node, own, j = nodes[at(index)], rows[at(start) : at(end)], -1
        if len(own) >= 2 * shape.min_leaf and depth < shape.max_depth:
            if shape.best_threshold:
                j = best_split(bins, own, guide, total, shape, cuts, state)
            else:
                j = random_split(bins, own, guide, total, shape, cuts, state)
        if j < 0:
            make_leaf(node, n_leaves)
            ends[at(n_leaves)] = start = end
            n_leaves += 1
            if waiting == 0:
                return n_leaves
            waiting -= 1
            after = pending[at(waiting)]
            index, end, depth, total = after[0], after[1], after[2], after[3]
            continue

        n_right, right_sum = partition(bins, own, spare, j, cuts), np.int64(cuts.right_sum[at(j)])
        make_split(node, n_nodes - index, j, cuts, right_share(guide, own, n_right), state)
        after = pending[at(waiting)]
        after[0], after[1], after[2], after[3] = n_nodes + 1, end, depth + 1, right_sum
        index, end, depth, total = n_nodes, end - n_right, depth + 1, total - right_sum
        waiting += 1
        n_nodes += 2


@kernel
def grow_tree(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: Guide,
    shape: Shape,
    state: np.ndarray,
    nodes: np.ndarray,
) -> np.ndarray:
    """Split `rows` to fit `guide`, and fill `nodes`.

    The rows are left in the order of their leaves. Returns where each leaf's rows end.
    """
    cuts, spare = new_cuts(bins.shape[1], shape.n_features, state), np.empty_like(rows)
    pending = np.empty((min(shape.max_depth, len(rows)) + 1, 4), np.int64)
    ends = np.empty(len(rows) // shape.min_leaf + 1, np.int64)
    return ends[: _grow(bins, rows, guide, shape, state, nodes, ends, cuts, spare, pending)]
