"""Sending rows down trees."""

import numpy as np

from boulevard_core.compiled.jit import at, helper, inner, kernel
from boulevard_core.compiled.lanes import full, load, store, where
from boulevard_core.compiled.nodes import LEAF, goes_right

BLOCK = 512
TILE = 128
SMALL_TREE = 256
"""The most leaves that a byte can tell apart."""


@helper
def _descend(
    cells: np.ndarray, nodes: np.ndarray, walkers: np.ndarray, count: int, leaves: np.ndarray
) -> None:
    """Move `count` walkers (node, its row's place in `cells`, place in `leaves`) to their leaves.

    All take one step before any takes the next. The steps are independent and have no branch, so
    the processor overlaps their waits for memory.
    """
    while count > 0:
        moving = 0
        for i in range(count):
            index, row, place = walkers[0, i], walkers[1, i], walkers[2, i]
            node = nodes[index]
            link, shift = node["link"], node["shift"]
            right = goes_right(cells[row + node["feature"]], shift, node["threshold"])
            leaves[place] = link
            walkers[0, at(moving)] = index + link + at(right)
            walkers[1, at(moving)] = row
            walkers[2, at(moving)] = place
            moving += shift != LEAF
        count = moving


@inner
def route_rows(bins: np.ndarray, rows: np.ndarray, nodes: np.ndarray, leaf_of: np.ndarray) -> None:
    """Set `leaf_of[row]` for the given rows, in the tree that starts at `nodes[0]`."""
    walkers = np.empty((3, BLOCK), np.uint64)
    cells = bins.reshape(-1)
    for start in range(0, len(rows), BLOCK):
        count = min(BLOCK, len(rows) - start)
        for i in range(count):
            row = rows[at(start + i)]
            walkers[0, i], walkers[1, i], walkers[2, i] = 0, row * bins.shape[1], row
        _descend(cells, nodes, walkers, count, leaf_of)


@kernel
def tiles_of(bins: np.ndarray) -> np.ndarray:
    """The bins as [tile, feature, row of the tile], for `route_tiles`."""
    tiles = np.zeros((-(-len(bins) // TILE), bins.shape[1], TILE), np.uint8)
    for row in range(len(bins)):
        for j in range(bins.shape[1]):
            tiles[at(row // TILE), j, at(row % TILE)] = bins[row, j]
    return tiles


@inner
def route_tiles(tiles: np.ndarray, nodes: np.ndarray, leaf_of: np.ndarray) -> None:
    """Set `leaf_of` for all rows in a small tree, by putting every split to a whole tile at once.

    A row's label is the leftmost leaf below the node that it has reached.
    """
    labels, splits, count = np.empty(len(nodes), np.uint8), np.empty(len(nodes), np.uint32), 0
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        if node["shift"] == LEAF:
            labels[index] = node["link"]
        else:
            labels[index], splits[count] = labels[index + node["link"]], index
            count += 1
    found = np.empty(TILE, np.uint8)
    for tile in range(len(tiles)):
        label = full(TILE, labels[0])
        for i in range(count - 1, -1, -1):
            index = splits[at(i)]
            node = nodes[index]
            values = load(tiles, (tile * tiles.shape[1] + node["feature"]) * TILE, TILE)
            right = (label == labels[index]) & (values - node["shift"] > node["threshold"])
            label = where(right, labels[at(index + node["link"] + 1)], label)
        store(found, 0, label)
        leaves = leaf_of[tile * TILE : (tile + 1) * TILE]
        for i in range(len(leaves)):
            leaves[i] = found[i]


@kernel
def route(bins: np.ndarray, nodes: np.ndarray, roots: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The leaf of every row in the trees that have the nodes `roots` to `ends`, as [tree, row]."""
    n = len(bins)
    tiles = tiles_of(bins[: n * (n >= TILE)])
    leaves = np.empty((len(roots), n), np.uint32)
    cells, places = bins.reshape(-1), leaves.reshape(-1)
    walkers = np.empty((3, BLOCK), np.uint64)
    count = 0
    # A block runs on into the next tree, so that a single row fills it as well as many do.
    for tree in range(len(roots)):
        if len(tiles) and ends[tree] - roots[tree] < 2 * SMALL_TREE:
            route_tiles(tiles, nodes[roots[tree] : ends[tree]], leaves[tree])
            continue
        for row in range(n):
            walkers[0, at(count)] = roots[tree]
            walkers[1, at(count)] = row * bins.shape[1]
            walkers[2, at(count)] = tree * n + row
            count += 1
            if count == BLOCK:
                _descend(cells, nodes, walkers, count, places)
                count = 0
    _descend(cells, nodes, walkers, count, places)
    return leaves


@kernel
def assign_bins(
    X: np.ndarray, edges: np.ndarray, level_bins: np.ndarray, level_starts: np.ndarray, width: int
) -> np.ndarray:
    """A number's bin is 1 + the count of edges below it; a category's is looked up by its code."""
    bins = np.zeros((len(X), width), np.uint8)
    for i in range(len(X)):
        for j in range(X.shape[1]):
            value, levels = X[i, j], level_starts[j + 1] - level_starts[j]
            if levels == 0:
                below, step = 0, 128
                while step:
                    below += step * (edges[j, at(below + step - 1)] < value)
                    step >>= 1
                bins[i, j] = (below + 1) * (value == value)
            elif 0 <= value < levels:
                bins[i, j] = level_bins[level_starts[j] + int(value)]
    return bins
