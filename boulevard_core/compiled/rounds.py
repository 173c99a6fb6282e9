"""The boosting loop (the paper's Algorithm 1), for every loss and source of structures."""

from typing import NamedTuple

import numpy as np

from boulevard_core.compiled.cuts import Shape
from boulevard_core.compiled.growing import grow_tree
from boulevard_core.compiled.jit import at, inner, kernel
from boulevard_core.compiled.lanes import LANES, load, store
from boulevard_core.compiled.monotone import make_monotone
from boulevard_core.compiled.randomness import draw_evenly, draw_subsample
from boulevard_core.compiled.residuals import Target, guide_of, leaf_values, mixed, pseudo_residuals
from boulevard_core.compiled.routing import SMALL_TREE, route_rows, route_tiles
from boulevard_core.compiled.symmetric import grow_symmetric

MANY_ROWS = 100_000
"""From so many, a small subsample is drawn in strata."""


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
    """After this round (counted from 0) structures go on being grown to fit its residuals."""
    mixes: np.ndarray
    """[round, output]: with several outputs, the direction among them that splits are to fit."""


@inner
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


@inner
def _taken(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """These rows of [output, row]; or all, if none are named."""
    if not len(rows):
        return values
    taken = np.empty((len(values), len(rows)))
    for k in range(len(values)):
        for i in range(len(rows)):
            taken[k, i] = values[k, rows[i]]
    return taken


@inner
def _gathered(bins: np.ndarray, target: Target, rows: np.ndarray) -> tuple[np.ndarray, Target]:
    """A small share of the rows is copied, and so stays in the cache, as the table would not."""
    width, copied = bins.shape[1], np.empty((len(rows), bins.shape[1]), np.uint8)
    y, weights = np.empty(len(rows)), np.ones(len(rows))
    for i in range(len(rows)):
        y[i] = target.y[rows[i]]
        for first in range(0, width, LANES):
            store(copied, i * width + first, load(bins, rows[i] * width + first, LANES))
    for i in range(len(rows) * target.weighted):
        weights[i] = target.weights[rows[i]]
    return copied, Target(y, weights, _taken(target.base, rows), *target[3:])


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
    frozen: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run rounds `first` to `last`, updating `f`. `frozen` is what it was at `plan.frozen_after`.

    Both are [output, row]. Outputs share each tree.
    Rows of `bins` past those of the target are only watched: predicted, never fitted.
    Returns the new trees: their nodes, their leaves' values times λ, and their numbers of leaves.
    """
    n, watched, size = len(target.y), len(bins) - len(target.y), plan.subsample
    most = max(1, min(size // plan.shape.min_leaf, 2 ** min(plan.shape.max_depth, 32)))
    pooled, outputs, gathers = len(pool_roots) - 1, len(f), 2 * size < n
    for source in range(pooled):
        most = max(most, (pool_roots[source + 1] - pool_roots[source] + 1) // 2)
    nodes = np.empty(2 * most * (last - first), pool.dtype)
    values, means = np.empty((outputs, most * (last - first)), np.float32), np.empty(most)
    leaf_counts, roots = np.empty(last - first, np.int64), np.zeros(last - first + 1, np.int64)
    evenly = n >= MANY_ROWS and gathers
    drawn, others = (
        np.empty(size + 1, np.uint32),
        np.empty(len(bins) + 1 - size * (not evenly), np.uint32),
    )
    for i in range(len(bins) * (evenly and most > SMALL_TREE)):
        others[i] = i
    leaf_of, state, n_values = np.empty(len(bins), np.uint32), np.empty(1, np.uint64), 0
    work = np.empty((3, outputs, size if gathers else n))
    z, precisions = work[0], work[1]
    uneven = z.shape[1] * (target.weighted or not target.linear)

    for b in range(first, last):
        rate, source, tree = plan.rates[b], plan.borrowed[b], nodes[roots[b - first] :]

        # 1. Draw the subsample.
        state[0] = plan.seeds[b]
        if evenly:
            draw_evenly(state, n, size, drawn)
        elif size < n:
            draw_subsample(state, n, size, drawn, others)
        for i in range(watched * (not evenly)):
            others[at(n - size + i)] = n + i
        rows, given, own_bins, own = drawn[:size], drawn[: size * gathers].copy(), bins, target
        if gathers:
            own_bins, own = _gathered(bins, target, given)
        for i in range(size * (gathers or size == n)):
            rows[i] = i

        # 2. Find a structure: one that fits the residuals, or a borrowed one.
        if source < 0:
            stale = b > plan.frozen_after
            then = _taken(frozen if stale else f, given)
            then_rate = plan.rates[max(min(b, plan.frozen_after), 0)]
            pseudo_residuals(own, then, then_rate, work)
            aim = then[0], z[0], precisions[0, :uneven]
            if outputs > 1:
                one = mixed(plan.mixes[b], then, z, precisions)
                aim = one[0], one[1], one[2]
            guide = guide_of(own, aim[0], then_rate, aim[1], aim[2])
            if plan.symmetric[b]:
                ends = grow_symmetric(own_bins, rows, guide, plan.shape, state, tree)
            else:
                ends = grow_tree(own_bins, rows, guide, plan.shape, state, tree)
        else:
            if source < pooled:
                lent = pool[pool_roots[source] : pool_roots[source + 1]]
            else:
                lent = nodes[roots[source - pooled] : roots[source - pooled + 1]]
            for i in range(len(lent)):
                tree[i] = lent[i]
            route_rows(own_bins, rows, tree, leaf_of)
            ends, stale = _sort_by_leaf(rows, leaf_of, (len(lent) + 1) // 2), True
        n_leaves = len(ends)

        # 3. A leaf's value is λ times the mean residual of its subsampled rows.
        if stale:
            pseudo_residuals(own, _taken(f, given), rate, work)
        largest = target.largest_step * (b + 1) * rate / (1 + rate)
        for k in range(outputs):
            leaf_values(rows, ends, z[k], precisions[k, :uneven], target.reweighted, means)
            if len(target.directions):
                whole = tree[: 2 * n_leaves - 1]
                make_monotone(whole, target.directions, rows, ends, precisions[k, :uneven], means)
            for leaf in range(n_leaves):
                values[k, n_values + leaf] = min(max(rate * means[leaf], -largest), largest)

        # 4. Average the tree in: f ← (b − 1)/b · f + λ/b · t.
        if n_leaves <= SMALL_TREE:
            route_tiles(tiles, tree[: 2 * n_leaves - 1], leaf_of)
        else:
            route_rows(bins, others[:-1], tree, leaf_of)
            for leaf in range(n_leaves * (not evenly)):
                for i in range(ends[leaf - 1] if leaf else 0, ends[leaf]):
                    leaf_of[given[rows[at(i)]] if gathers else rows[at(i)]] = leaf
        for k in range(outputs):
            added, own_f, weight = values[k, n_values:], f[k], 1 / (b + 1)
            for i in range(len(bins)):
                own_f[i] += weight * (added[leaf_of[i]] - own_f[i])

        leaf_counts[b - first] = n_leaves
        roots[b - first + 1] = roots[b - first] + 2 * n_leaves - 1
        n_values += n_leaves
    return nodes[: roots[-1]].copy(), values[:, :n_values].copy(), leaf_counts
