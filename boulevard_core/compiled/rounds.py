"""The boosting loop (the paper's Algorithm 1), for every loss and source of structures."""

from typing import NamedTuple

import numpy as np

from boulevard_core.compiled.cuts import Shape
from boulevard_core.compiled.growing import grow_tree
from boulevard_core.compiled.jit import at, kernel
from boulevard_core.compiled.lanes import LANES, load, store
from boulevard_core.compiled.randomness import draw_subsample
from boulevard_core.compiled.routing import SMALL_TREE, route_rows, route_tiles
from boulevard_core.compiled.symmetric import grow_symmetric

SQUARED, HUBER, LOGISTIC, POISSON = range(4)

HUBER_QUANTILE, HUBER_FACTOR = 0.7, 1.298
"""This multiple of that quantile of |residual| is 1.345 standard deviations for normal errors."""

FADING_RATE = 20.0
"""Above this λ, splits aim less at the f/λ in z, and so more at what the estimate still misses."""


class Target(NamedTuple):
    """What is fitted. The estimate on the link scale is `offset` + (1+λ)/λ · f."""

    y: np.ndarray
    weights: np.ndarray
    """Empty if all rows weigh the same."""
    loss: int
    offset: float
    curvature: float
    truncation: float


class Plan(NamedTuple):
    """What each round does."""

    rates: np.ndarray
    seeds: np.ndarray
    subsample: int
    shape: Shape
    symmetric: np.ndarray
    borrowed: np.ndarray
    """The tree whose structure a round takes, or -1 to grow one. Trees are numbered through the
    pool, and on through those that the same call makes."""
    frozen_after: int
    """After this round (counted from 0) structures go on being grown to fit the same guide."""


@kernel
def _huber_threshold(y: np.ndarray, f: np.ndarray, rescale: float) -> float:
    sizes, count = np.zeros(1024), 0
    for i in range(0, len(y), 1 + len(y) // len(sizes)):
        sizes[count] = abs(y[i] - rescale * f[i])
        # Exact ties, such as a target that is mostly 0, could make the threshold 0 for good.
        count += sizes[count] > 0
    rank = int(HUBER_QUANTILE * count)
    return HUBER_FACTOR * np.partition(sizes[: max(count, 1)], rank)[rank]


@kernel
def _pseudo_residuals(
    target: Target, f: np.ndarray, rate: float, z: np.ndarray, masses: np.ndarray, aim: np.ndarray
) -> None:
    """z = ψ(y, rescaled estimate)/h + f/λ, which for squared error is the paper's y − Γ_M(f).

    A leaf averages z by `masses`, which are h times the row's weight. The fixed point
    f = λ·mean(z) then has mean(ψ) = 0: the rescaled estimate minimises the loss.
    Splits are chosen to fit `aim`, unless that is empty.
    """
    y, limit, rescale = target.y, target.truncation, 1 + 1 / rate
    faded = max(1 - FADING_RATE / rate, 0.0) / rate
    if target.loss == SQUARED:
        for i in range(len(y)):
            z[i] = y[i] - min(max(f[i], -limit), limit)
    else:
        for i in range(len(y)):
            z[i] = min(max(f[i], -limit), limit)
    if target.loss == HUBER:
        delta = _huber_threshold(y, z, rescale)
        for i in range(len(y)):
            # Least squares, reweighted: a leaf that is far off as a whole moves all the way.
            residual, kept = y[i] - rescale * z[i], z[i] / rate
            masses[i] = delta / abs(residual) if abs(residual) > delta else 1.0
            z[i] = residual + kept
            if len(aim):
                aim[i] = masses[i] * residual + kept - faded * f[i]
    elif target.loss == POISSON:
        for i in range(len(y)):
            masses[i] = np.exp(min(max(rescale * z[i], -limit), limit))
            z[i] = y[i] / masses[i] - 1 + z[i] / rate
            if len(aim):
                aim[i] = (z[i] - faded * f[i]) * np.sqrt(masses[i])
    else:
        if target.loss == LOGISTIC:
            for i in range(len(y)):
                probability = 1 / (1 + np.exp(-target.offset - rescale * z[i]))
                z[i] = (y[i] - probability) / target.curvature + z[i] / rate
        masses[:] = 1.0
        for i in range(len(aim)):
            aim[i] = z[i] - faded * f[i]
    for i in range(len(target.weights)):
        masses[i] *= target.weights[i]
        if len(aim):
            aim[i] *= target.weights[i]


@kernel
def _leaf_values(
    rows: np.ndarray,
    ends: np.ndarray,
    z: np.ndarray,
    masses: np.ndarray,
    rate: float,
    values: np.ndarray,
) -> None:
    """λ times each leaf's mean of z over its `rows`, or 0 for a leaf that has none."""
    start = 0
    for leaf in range(len(ends)):
        total, mass = 0.0, 0.0 if len(masses) else float(ends[leaf] - start)
        if len(masses):
            for i in range(start, ends[leaf]):
                total += masses[rows[at(i)]] * z[rows[at(i)]]
                mass += masses[rows[at(i)]]
        else:
            for i in range(start, ends[leaf]):
                total += z[rows[at(i)]]
        values[leaf], start = rate * total / mass if mass else 0.0, ends[leaf]


@kernel
def _sort_by_leaf(rows: np.ndarray, leaf_of: np.ndarray, n_leaves: int) -> np.ndarray:
    """Returns where each leaf's rows end."""
    ends, given = np.zeros(n_leaves + 1, np.int64), rows.copy()
    for row in given:
        ends[leaf_of[row] + 1] += 1
    for leaf in range(n_leaves):
        ends[leaf + 1] += ends[leaf]
    for row in given:
        rows[ends[leaf_of[row]]] = row
        ends[leaf_of[row]] += 1
    return ends[:n_leaves]


@kernel
def _grow(
    bins: np.ndarray,
    rows: np.ndarray,
    guide: np.ndarray,
    shape: Shape,
    symmetric: bool,
    state: np.ndarray,
    nodes: np.ndarray,
) -> np.ndarray:
    # A small share of the rows is copied, and then stays in the cache where the table would not.
    given = rows[: len(rows) * (2 * len(rows) < len(guide))].copy()
    if len(given):
        width, table, aims = bins.shape[1], bins, guide
        bins, guide = np.empty((len(rows), width), np.uint8), np.empty(len(rows), aims.dtype)
        for i in range(len(rows)):
            rows[i], guide[i] = i, aims[given[i]]
            for first in range(0, width, LANES):
                store(bins, i * width + first, load(table, given[i] * width + first, LANES))
    if symmetric:
        ends = grow_symmetric(bins, rows, guide, shape, state, nodes)
    else:
        ends = grow_tree(bins, rows, guide, shape, state, nodes)
    for i in range(len(given)):
        rows[i] = given[rows[i]]
    return ends


@kernel
def boost_rounds(
    bins: np.ndarray,
    tiles: np.ndarray,
    target: Target,
    plan: Plan,
    pool: np.ndarray,
    pool_roots: np.ndarray,
    first: int,
    last: int,
    f: np.ndarray,
    guide: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run rounds `first` to `last`, updating `f` and `guide`.

    Rows of `bins` past those of the target are only watched: predicted, never fitted.
    Returns the new trees: their nodes, their leaves' values times λ, and their numbers of leaves.
    """
    n, watched, size = len(target.y), len(bins) - len(target.y), plan.subsample
    most = max(1, min(size // plan.shape.min_leaf, 2 ** min(plan.shape.max_depth, 32)))
    pooled = len(pool_roots) - 1
    for source in range(pooled):
        most = max(most, (pool_roots[source + 1] - pool_roots[source] + 1) // 2)
    nodes = np.empty(2 * most * (last - first), pool.dtype)
    values = np.empty(most * (last - first), np.float32)
    leaf_counts, roots = np.empty(last - first, np.int64), np.zeros(last - first + 1, np.int64)
    drawn, others = np.empty(size + 1, np.uint32), np.empty(len(bins) - size + 1, np.uint32)
    leaf_of = np.empty(len(bins), np.uint32)
    z, state = np.empty(n), np.empty(1, np.uint64)
    masses = np.empty(n * (len(target.weights) > 0 or target.loss in (HUBER, POISSON)))
    n_values = 0

    for b in range(first, last):
        rate, source, tree = plan.rates[b], plan.borrowed[b], nodes[roots[b - first] :]
        _pseudo_residuals(target, f, rate, z, masses, guide[: n * (b <= plan.frozen_after)])
        state[0] = plan.seeds[b]
        if size < n:
            draw_subsample(state, n, size, drawn, others)
        else:
            for i in range(n):
                drawn[i] = i
        for i in range(watched):
            others[at(n - size + i)] = n + i

        rows = drawn[:size]
        if source < 0:
            ends = _grow(bins, rows, guide, plan.shape, plan.symmetric[b], state, tree)
            n_leaves = len(ends)
        else:
            if source < pooled:
                lent = pool[pool_roots[source] : pool_roots[source + 1]]
            else:
                lent = nodes[roots[source - pooled] : roots[source - pooled + 1]]
            for i in range(len(lent)):
                tree[i] = lent[i]
            n_leaves = (len(lent) + 1) // 2
            route_rows(bins, rows, tree, leaf_of)
            ends = _sort_by_leaf(rows, leaf_of, n_leaves)

        if n_leaves <= SMALL_TREE:
            route_tiles(tiles, tree[: 2 * n_leaves - 1], leaf_of)
        else:
            route_rows(bins, others[:-1], tree, leaf_of)
            for leaf in range(n_leaves):
                for i in range(ends[leaf - 1] if leaf else 0, ends[leaf]):
                    leaf_of[rows[at(i)]] = leaf

        added = values[n_values : n_values + n_leaves]
        _leaf_values(rows, ends, z, masses, rate, added)
        if target.loss == POISSON:
            # Newton's step has no limit where a mean is near 0. No tree may raise one e-fold.
            for i in range(n_leaves):
                added[i] = min(added[i], (b + 1) * rate / (1 + rate))
        weight = 1 / (b + 1)
        for i in range(len(bins)):
            f[i] += weight * (added[leaf_of[i]] - f[i])

        leaf_counts[b - first] = n_leaves
        roots[b - first + 1] = roots[b - first] + 2 * n_leaves - 1
        n_values += n_leaves
    return nodes[: roots[-1]].copy(), values[:n_values].copy(), leaf_counts
