"""Choosing one node's split."""

from typing import Any, NamedTuple

import numpy as np

from boulevard_core.compiled.jit import at, helper, kernel
from boulevard_core.compiled.lanes import LANES, lane_ranges, lane_sums
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.compiled.randomness import random_below, random_bits

# A later candidate must win by a margin, so that rounding (of a shifted y, say) breaks no tie.
MARGIN = 1.001
# Random cuts may all leave a child too small. The node is drawn for again this often at most.
DRAWS = 3
# Each further threshold of a feature is drawn this much nearer to its best so far.
NARROWING = 0.6


class Shape(NamedTuple):
    """The rules that a tree is grown by."""

    n_features: int
    max_features: int
    min_leaf: int
    max_depth: int
    n_thresholds: int
    best_threshold: bool


class Cuts(NamedTuple):
    """Working space: one candidate cut for each feature."""

    low: np.ndarray
    below: np.ndarray
    high: np.ndarray
    shift: np.ndarray
    threshold: np.ndarray
    right_sum: np.ndarray
    right_count: np.ndarray
    kept: np.ndarray
    """Of several thresholds, the best so far: gain, shift, threshold, right sum and count."""
    order: np.ndarray
    histogram: np.ndarray


@kernel
def new_cuts(width: int) -> Cuts:
    small = np.zeros((5, width), np.uint8)
    return Cuts(
        small[0],
        small[1],
        small[2],
        small[3],
        small[4],
        np.zeros(width, np.float32),
        np.zeros(width, np.int32),
        np.zeros((width, 5)),
        np.zeros(width, np.int32),
        np.zeros((256, 2)),
    )


@helper
def _gain(right_sum: float, right_count: float, total: float, size: int) -> float:
    """The fall in squared error, up to a factor that is the same for the whole node."""
    excess = right_sum * size - total * right_count
    return excess * excess / (right_count * (size - right_count))


@helper
def _draw_cut(j: int, lowest: Any, highest: Any, cuts: Cuts, state: np.ndarray) -> None:
    bits = random_bits(state)
    threshold = lowest + (((bits >> 8) * max(highest - lowest, 0)) >> 24)
    shift = bits & 1
    if cuts.low[j] == MISSING and (bits & 14 == 0 or lowest >= highest):
        threshold, shift = MISSING, 0  # being missing can itself be the signal
    cuts.shift[j] = shift
    cuts.threshold[j] = threshold - shift


@helper
def _sum_right(bins: np.ndarray, rows: np.ndarray, guide: np.ndarray, cuts: Cuts) -> None:
    for first in range(0, bins.shape[1], LANES):
        lane_sums(
            bins, rows, 0, len(rows), first, guide,
            cuts.shift, cuts.threshold, cuts.right_sum, cuts.right_count,
        )  # fmt: skip


@helper
def _improve_cuts(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: np.ndarray,
    total: float,
    shape: Shape,
    cuts: Cuts,
    state: np.ndarray,
) -> None:
    """Draw the rest of each feature's `n_thresholds`, and leave the best in `cuts`."""
    size, kept, reach = len(rows), cuts.kept, NARROWING
    for draw in range(shape.n_thresholds):
        if draw > 0:
            for j in range(shape.n_features):
                lowest, highest = np.float64(cuts.below[j] + 1), np.float64(cuts.high[j])
                centre, half = kept[j, 1] + kept[j, 2], reach * (highest - lowest) + 1
                if kept[j, 0] >= 0 and centre != MISSING:
                    lowest, highest = (
                        max(lowest, centre - half + 1),
                        min(highest, centre + half + 1),
                    )
                _draw_cut(j, np.int64(lowest), np.int64(highest), cuts, state)
            _sum_right(bins, rows, guide, cuts)
            reach *= NARROWING
        for j in range(shape.n_features):
            right_sum, count, gain = np.float64(cuts.right_sum[j]), cuts.right_count[j], -1.0
            if min(count, size - count) >= shape.min_leaf:
                gain = _gain(right_sum, count, total, size)
            if draw == 0 or gain > kept[j, 0] * MARGIN:
                kept[j, 0], kept[j, 1], kept[j, 2] = gain, cuts.shift[j], cuts.threshold[j]
                kept[j, 3], kept[j, 4] = right_sum, count
    for j in range(shape.n_features):
        cuts.shift[j], cuts.threshold[j] = kept[j, 1], kept[j, 2]
        cuts.right_sum[j], cuts.right_count[j] = kept[j, 3], kept[j, 4]


@helper
def _find_best_cut(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: np.ndarray,
    total: float,
    min_leaf: int,
    j: int,
    cuts: Cuts,
) -> None:
    size, histogram = len(rows), cuts.histogram
    for row in rows:
        histogram[bins[row, j], 0] += guide[row]
        histogram[bins[row, j], 1] += 1
    missing_sum, missing_count = histogram[MISSING, 0], histogram[MISSING, 1]
    histogram[MISSING, 0] = histogram[MISSING, 1] = 0
    above_sum, above_count = total - missing_sum, size - missing_count
    best, previous = -1.0, MISSING
    cuts.right_count[j] = 0
    for value in range(cuts.below[j] + 1, cuts.high[j] + 1):
        if histogram[value, 1] == 0:
            continue
        for shift in range(2 if missing_count > 0 else 1):
            right_sum = above_sum + shift * missing_sum
            right_count = above_count + shift * missing_count
            if min_leaf <= right_count <= size - min_leaf:
                gain = _gain(right_sum, right_count, total, size)
                if gain > best * MARGIN:
                    best = gain
                    middle = (previous + value - 1) // 2 if previous != MISSING else MISSING
                    cuts.shift[j], cuts.threshold[j] = shift, middle - shift
                    cuts.right_sum[j], cuts.right_count[j] = right_sum, right_count
        above_sum -= histogram[value, 0]
        above_count -= histogram[value, 1]
        histogram[value, 0] = histogram[value, 1] = 0
        previous = value


@helper
def choose_split(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: np.ndarray,
    total: float,
    shape: Shape,
    cuts: Cuts,
    state: np.ndarray,
) -> int:
    """The feature whose cut, left in `cuts`, is the best of `max_features` valid ones; or -1."""
    size = len(rows)
    for first in range(0, shape.n_features, LANES):
        lane_ranges(bins, rows, 0, size, first, cuts.low, cuts.below, cuts.high)
    for _ in range(1 if shape.best_threshold else DRAWS):
        if not shape.best_threshold:
            for j in range(shape.n_features):
                _draw_cut(j, cuts.below[j] + 1, cuts.high[j], cuts, state)
            _sum_right(bins, rows, guide, cuts)
            if shape.n_thresholds > 1:
                _improve_cuts(bins, rows, guide, total, shape, cuts, state)
        left = 0
        for j in range(shape.n_features):
            cuts.order[at(left)] = j
            count = cuts.right_count[j]
            left += shape.best_threshold | (min(count, size - count) >= shape.min_leaf)
        winner, best, tried = -1, -1.0, 0
        while left > 0 and tried < shape.max_features:
            pick = at(random_below(state, left))
            j = cuts.order[pick]
            left -= 1
            cuts.order[pick] = cuts.order[at(left)]
            if shape.best_threshold:
                _find_best_cut(bins, rows, guide, total, shape.min_leaf, j, cuts)
                if cuts.right_count[j] == 0:
                    continue
            tried += 1
            gain = _gain(np.float64(cuts.right_sum[at(j)]), cuts.right_count[at(j)], total, size)
            winner = j if gain > best * MARGIN else winner
            best = max(best, gain)
        if winner >= 0:
            return winner
    return -1
