"""Growing one tree's structure."""

from typing import Any

import numpy as np

from boulevard_core.compiled.jit import at, kernel
from boulevard_core.compiled.nodes import LEAF, MISSING, goes_right
from boulevard_core.compiled.randomness import random_below
from boulevard_core.compiled.splitting import Shape, choose_split, new_cuts


@kernel
def grow_tree(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: np.ndarray,
    shape: Shape,
    state: np.ndarray,
    nodes: np.ndarray,
    leaf_of: np.ndarray,
) -> int:
    """Split `rows` to fit `guide`. Fills `nodes` and their `leaf_of`, and counts the leaves."""
    cuts = new_cuts(bins.shape[1])
    spare = np.empty(len(rows), rows.dtype)
    total = 0.0
    for row in rows:
        total += guide[row]
    # Depth first, so that a subtree's rows stay in the processor's cache.
    pending = [(0, 0, len(rows), 0, total)]
    n_nodes, n_leaves = 1, 0
    while pending:
        index, start, end, depth, total = pending.pop()
        node, size, j = nodes[index], end - start, -1
        if size >= 2 * shape.min_leaf and depth < shape.max_depth:
            j = choose_split(bins, rows[start:end], guide, total, shape, cuts, state)
        if j < 0:
            node["link"], node["feature"], node["threshold"], node["shift"] = n_leaves, 0, 0, LEAF
            for i in range(start, end):
                leaf_of[rows[at(i)]] = n_leaves
            n_leaves += 1
            continue

        shift: Any = np.int64(cuts.shift[j])
        threshold: Any = np.int64(cuts.threshold[j])
        middle, n_right = start, 0
        for i in range(start, end):
            row = rows[at(i)]
            right = goes_right(bins[row, at(j)], shift, threshold)
            rows[at(middle)] = spare[at(n_right)] = row
            middle += 1 - right
            n_right += right
        for i in range(n_right):
            rows[at(middle + i)] = spare[i]

        if cuts.low[j] != MISSING:
            # None was missing here. One that is later takes a side with the chance that a row did,
            # so that the ensemble averages the feature out.
            threshold += shift
            shift = np.int64(random_below(state, size) < n_right)
            threshold -= shift
        node["link"], node["feature"] = n_nodes - index, j
        node["threshold"], node["shift"] = threshold, shift
        right_sum = np.float64(cuts.right_sum[j])
        pending.append((n_nodes + 1, middle, end, depth + 1, right_sum))
        pending.append((n_nodes, start, middle, depth + 1, total - right_sum))
        n_nodes += 2
    return n_leaves
