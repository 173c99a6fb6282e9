"""What every way of splitting shares. A row's bins lie side by side, so a lane serves a feature."""

from typing import Any, NamedTuple

import numpy as np

from boulevard_core.compiled.jit import at, helper, inner, kernel
from boulevard_core.compiled.lanes import (
    LANES,
    as_floats,
    full,
    least,
    load,
    most,
    narrow,
    shift_signed,
    where,
    widen,
)  # fmt: skip
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.compiled.randomness import random_below, random_lanes

# A later candidate must win by a margin, so that rounding (of a shifted y, say) breaks no tie.
MARGIN = 1.001
# Each further threshold of a feature is drawn this much nearer to its best so far, in 256ths.
NARROWING = 140
# A row's aim is rounded, and packed above a count of 1. One addition then sums both, and a run of
# this many rows overflows neither.
COUNT_BITS = 7
RUN = 2**COUNT_BITS - 1
SLACK = 1e-6


class Shape(NamedTuple):
    """The rules that a tree is grown by."""

    n_features: int
    max_features: int
    min_leaf: int
    max_depth: int
    n_thresholds: int
    best_threshold: bool


class Guide(NamedTuple):
    """What splits are to fit, by weighted least squares. An array is empty if rows are alike."""

    packed: np.ndarray
    """Each row's aim times its precision."""
    precisions: np.ndarray
    """Weight times curvature."""
    weights: np.ndarray
    directions: np.ndarray = np.zeros(0, np.float32)
    """For each column, 1 or −1 if the fit may only rise or fall along it. Empty if none must."""


class Cuts(NamedTuple):
    """Working space: one candidate cut for each feature."""

    gain: np.ndarray
    """Negative if there is no valid cut."""
    low: np.ndarray
    shift: np.ndarray
    threshold: np.ndarray
    right_sum: np.ndarray
    order: np.ndarray
    """The features in random order, twice over. A split tries those from a random place on."""
    histogram: np.ndarray


@inner
def new_cuts(width: int, n_features: int, state: np.ndarray) -> Cuts:
    order = np.zeros(2 * n_features, np.int32)
    for j in range(n_features):
        other = random_below(state, j + 1)
        order[j] = order[n_features + j] = order[other]
        order[other] = order[n_features + other] = j
    whole, real = np.zeros((3, width), np.int32), np.zeros((2, width), np.float32)
    return Cuts(real[0], whole[0], whole[1], whole[2], real[1], order, np.zeros((256, 3)))


@kernel
def pack(aims: np.ndarray) -> np.ndarray:
    sizes, top = aims.view(np.int32), np.zeros(1, np.int32)
    largest = np.int32(0)
    for i in range(len(aims)):  # as integers, whose maximum the compiler may take in any order
        largest = max(largest, np.int32(sizes[i] & 0x7FFFFFFF))
    top[0] = largest
    scale = np.float32(2 ** (31 - 2 * COUNT_BITS) / max(top.view(np.float32)[0], 1e-30))
    packed = np.empty(len(aims), np.int32)
    for i in range(len(aims)):
        packed[i] = (np.int32(np.rint(aims[i] * scale)) << COUNT_BITS) + 1
    return packed


@helper
def total_of(guide: Guide, rows: np.ndarray) -> int:
    total = 0
    for i in range(len(rows)):
        total += guide.packed[rows[i]] >> COUNT_BITS
    return total


@helper
def gain_of(right_sum: Any, right_weight: Any, total: Any, weight: Any, slack: float) -> Any:
    """The fall in weighted squared error. `slack` covers a side whose weight rounds to 0."""
    excess = right_sum - right_weight * (total / weight)
    return excess * excess * weight / (right_weight * (weight - right_weight) + slack * weight**2)


@helper
def ranges_of(bins: np.ndarray, rows: np.ndarray, first: int) -> tuple[Any, Any, Any]:
    """Per feature: the lowest bin (MISSING if one is), the lowest present, and the highest."""
    low = below = full(LANES, np.uint8(255))
    high = full(LANES, np.uint8(0))
    for i in range(len(rows)):
        values = load(bins, rows[i] * bins.shape[1] + first, LANES)
        low, below, high = least(low, values), least(below, values - 1), most(high, values)
    return widen(low), widen(below) + 1, widen(high)


@helper
def draw_cuts(ranges: Any, centre: Any, reach: int, state: np.ndarray) -> tuple[Any, Any]:
    """A shift and a threshold, within `reach` of the `centre` unless that is MISSING."""
    low, start, end = ranges
    if reach < 256:
        half = (end - start) * reach >> 8
        start = where(centre > MISSING, most(start, centre - half), start)
        end = where(centre > MISSING, least(end, centre + half + 2), end)
    bits = random_lanes(state)
    apart = (low == MISSING) & ((bits & 14 == 0) | (start >= end))  # it can itself be the signal
    shift = where(apart, 0, bits & 1)
    return shift, where(apart, MISSING, start + ((bits >> 12) * most(end - start, 0) >> 20) - shift)


@helper
def try_cuts(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: Guide,
    total: int,
    min_leaf: int,
    first: int,
    cut: tuple[Any, Any],
) -> tuple[Any, Any]:
    """Per feature: the gain, or −1 if a side is too small; and the sum that goes right."""
    shift, threshold, size = narrow(cut[0]), narrow(cut[1]), len(rows)
    sums, counts = full(LANES, np.float32(0)), full(LANES, np.int32(0))
    packed, precisions = guide.packed, guide.precisions
    right_weight, weight = sums, np.float32(0)
    for start in range(0, size, RUN):
        both = full(LANES, np.int32(0))
        if len(precisions):  # a loop of its own, so that plain rows pay nothing
            right_part, part = full(LANES, np.float32(0)), np.float32(0)
            for i in range(start, min(start + RUN, size)):
                row = rows[at(i)]
                right = load(bins, row * bins.shape[1] + first, LANES) - shift > threshold
                both = where(right, both + packed[row], both)
                right_part = where(right, right_part + precisions[row], right_part)
                part += precisions[row]
            right_weight, weight = right_weight + right_part, weight + part
        else:
            for i in range(start, min(start + RUN, size)):
                row = rows[at(i)]
                right = load(bins, row * bins.shape[1] + first, LANES) - shift > threshold
                both = where(right, both + packed[row], both)
        sums += as_floats(shift_signed(both, COUNT_BITS))
        counts += both & RUN
    if not len(precisions):
        right_weight, weight = as_floats(counts), np.float32(size)
    gain = gain_of(sums, right_weight, total, weight, SLACK * (len(precisions) > 0))
    if len(guide.directions):
        rise = (sums - right_weight * (total / weight)) * load(guide.directions, first, LANES)
        gain = where((rise < 0) & (cut[0] + cut[1] > MISSING), -1, gain)
    return where(least(counts, size - counts) >= min_leaf, gain, -1), sums


@helper
def winner_of(cuts: Cuts, shape: Shape, start: int) -> int:
    """The best of the first `max_features` that have a valid cut; or -1."""
    winner, bar, tried = -1, np.float32(-0.5), 0
    for place in range(start, start + shape.n_features):
        j = cuts.order[at(place)]
        gain = cuts.gain[at(j)]
        winner ^= (winner ^ j) & -np.int64(gain > bar)  # with no branch to mispredict
        bar = max(bar, gain * np.float32(MARGIN))
        tried += gain >= 0
        if tried == shape.max_features:
            break
    return winner
