"""Choosing one node's split."""

from typing import Any

import numpy as np

from boulevard_core.compiled.cuts import (
    COUNT_BITS,
    MARGIN,
    NARROWING,
    SLACK,
    Cuts,
    Guide,
    Shape,
    draw_cuts,
    gain_of,
    ranges_of,
    try_cuts,
    winner_of,
)  # fmt: skip
from boulevard_core.compiled.jit import at, helper
from boulevard_core.compiled.lanes import LANES, full, store, where
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.compiled.randomness import random_below

# Random cuts may all leave a child too small. The node is drawn for again this often at most.
DRAWS = 3


@helper
def random_split(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: Guide,
    total: int,
    shape: Shape,
    cuts: Cuts,
    state: np.ndarray,
) -> int:
    """The feature whose cut, left in `cuts`, is the best of the random ones; or -1."""
    for _ in range(DRAWS):
        for first in range(0, shape.n_features, LANES):
            ranges, reach = ranges_of(bins, rows, first), 256
            best = right_sum = full(LANES, np.float32(-1))
            shift = threshold = full(LANES, np.int32(0))
            for _ in range(shape.n_thresholds):
                cut = draw_cuts(ranges, shift + threshold, reach, state)
                gain, sums = try_cuts(bins, rows, guide, total, shape.min_leaf, first, cut)
                better = (gain >= 0) & (gain > best * MARGIN)
                best, right_sum = where(better, gain, best), where(better, sums, right_sum)
                shift, threshold = where(better, cut[0], shift), where(better, cut[1], threshold)
                reach = reach * NARROWING >> 8
            store(cuts.gain, first, best)
            store(cuts.low, first, ranges[0])
            store(cuts.shift, first, shift)
            store(cuts.threshold, first, threshold)
            store(cuts.right_sum, first, right_sum)
        winner = winner_of(cuts, shape, random_below(state, shape.n_features))
        if winner >= 0:
            return winner
    return -1


@helper
def _find_best_cut(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: Guide,
    total: int,
    min_leaf: int,
    j: int,
    cuts: Cuts,
) -> float:
    size, histogram, low, high, weight = len(rows), cuts.histogram, 255, 0, 0.0
    for row in rows:
        value: Any = np.int64(bins[row, j])
        precision = guide.precisions[row] if len(guide.precisions) else 1.0
        histogram[at(value), 0] += guide.packed[row] >> COUNT_BITS
        histogram[at(value), 1] += 1
        histogram[at(value), 2] += precision
        low, high, weight = min(low, value), max(high, value), weight + precision
    missing_sum, missing_count = histogram[MISSING, 0], histogram[MISSING, 1]
    missing_weight, above_weight = histogram[MISSING, 2], weight - histogram[MISSING, 2]
    histogram[MISSING, 0] = histogram[MISSING, 1] = histogram[MISSING, 2] = 0
    above_sum, above_count = total - missing_sum, size - missing_count
    best, previous, cuts.low[j] = -1.0, MISSING, low
    for value in range(low, high + 1):
        if histogram[value, 1] == 0:
            continue
        for shift in range(2 if missing_count > 0 else 1):
            right_sum = above_sum + shift * missing_sum
            right_count = above_count + shift * missing_count
            if min_leaf <= right_count <= size - min_leaf:
                right_weight = above_weight + shift * missing_weight
                gain = gain_of(right_sum, right_weight, total, weight, SLACK**2)
                if len(guide.directions) and previous != MISSING:
                    rise = (right_sum - right_weight * total / weight) * guide.directions[j]
                    gain = -2.0 if rise < 0 else gain
                if gain > best * MARGIN:
                    best = gain
                    middle = (previous + value - 1) // 2 if previous != MISSING else MISSING
                    cuts.shift[j], cuts.threshold[j] = shift, middle - shift
                    cuts.right_sum[j] = right_sum
        above_sum -= histogram[value, 0]
        above_count -= histogram[value, 1]
        above_weight -= histogram[value, 2]
        histogram[value, 0] = histogram[value, 1] = histogram[value, 2] = 0
        previous = value
    return best


@helper
def best_split(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: Guide,
    total: int,
    shape: Shape,
    cuts: Cuts,
    state: np.ndarray,
) -> int:
    """As `random_split`, but with each feature's best cut."""
    start, tried = random_below(state, shape.n_features), 0
    for j in cuts.order[start : start + shape.n_features]:
        cuts.gain[j] = _find_best_cut(bins, rows, guide, total, shape.min_leaf, j, cuts)
        tried += cuts.gain[j] >= 0
        if tried == shape.max_features:
            break
    return winner_of(cuts, shape, start)
