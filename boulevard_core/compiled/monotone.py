"""Making one tree monotone. A mean of such trees is monotone too, and so is any link of it."""

import numpy as np

from boulevard_core.compiled.jit import helper, inner
from boulevard_core.compiled.nodes import LEAF

SWEEPS = 16
LOW, HIGH, BLANK = range(3)
"""A box has, for each column, a stretch of bins and whether a blank may be in it."""


@helper
def _box_of(tree: np.ndarray, parents: np.ndarray, node: int, box: np.ndarray, reset: bool) -> None:
    while node:
        parent = tree[parents[node]]
        j, cut = parent["feature"], np.int64(parent["threshold"]) + parent["shift"]
        right = node > parents[node] + parent["link"]
        if reset:
            box[j, LOW], box[j, HIGH], box[j, BLANK] = 1, 255, 1
        elif right:
            box[j, LOW] = max(box[j, LOW], cut + 1)
            box[j, BLANK] &= parent["shift"]
        else:
            box[j, HIGH] = min(box[j, HIGH], cut)
            box[j, BLANK] &= 1 - parent["shift"]
        node = parents[node]


@helper
def _leaves_in(tree: np.ndarray, box: np.ndarray, stack: np.ndarray, found: np.ndarray) -> int:
    count, waiting, stack[0] = 0, 1, 0
    while waiting:
        waiting -= 1
        index = stack[waiting]
        node = tree[index]
        if node["shift"] == LEAF:
            found[count], count = node["link"], count + 1
            continue
        j, cut = node["feature"], np.int64(node["threshold"]) + node["shift"]
        for right in range(2):
            present = box[j, HIGH] > cut if right else box[j, LOW] <= cut
            if present or (box[j, BLANK] and node["shift"] == right):
                stack[waiting], waiting = index + node["link"] + right, waiting + 1
    return count


@inner
def _steps(tree: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Pairs of leaves that one step along a constrained column leads from and to, uphill.

    All pairs that end at a leaf come before those that start there.
    """
    size = len(tree)
    parents, walk = np.zeros(size, np.int64), np.zeros(size, np.int64)
    stack, found = np.zeros(size, np.int64), np.zeros(size, np.int64)
    box, pairs = np.ones((len(directions), 3), np.int64), np.empty((2 * size, 2), np.int64)
    for j in range(len(directions)):
        box[j, HIGH] = 255
    count, waiting = 0, 1
    while waiting:
        waiting -= 1
        index = walk[waiting]
        node = tree[index]
        if node["shift"] != LEAF:
            left, falls = index + node["link"], np.int64(directions[node["feature"]] < 0)
            parents[left] = parents[left + 1] = index
            walk[waiting], walk[waiting + 1] = left + 1 - falls, left + falls
            waiting += 2
            continue
        _box_of(tree, parents, index, box, False)
        for j in range(len(directions)):
            low, high, blank = box[j, LOW], box[j, HIGH], box[j, BLANK]
            step = high + 1 if directions[j] > 0 else low - 1
            if directions[j] == 0 or low > high or not 1 <= step <= 255:
                continue
            box[j, LOW], box[j, HIGH], box[j, BLANK] = step, step, 0
            n_found = _leaves_in(tree, box, stack, found)
            box[j, LOW], box[j, HIGH], box[j, BLANK] = low, high, blank
            if count + n_found > len(pairs):
                earlier, pairs = pairs, np.empty((2 * len(pairs), 2), np.int64)
                for i in range(count):
                    pairs[i, 0], pairs[i, 1] = earlier[i, 0], earlier[i, 1]
            for i in range(n_found):
                pairs[count, 0], pairs[count, 1], count = node["link"], found[i], count + 1
        _box_of(tree, parents, index, box, True)
    return pairs[:count]


@inner
def make_monotone(
    tree: np.ndarray,
    directions: np.ndarray,
    rows: np.ndarray,
    ends: np.ndarray,
    precisions: np.ndarray,
    values: np.ndarray,
) -> None:
    """Move the leaves' `values` as little as will do, by weighted least squares.

    Hildreth's (1957) sweeps come close. The mean of the least monotone values above theirs and the
    largest below is then exact.
    """
    pairs, give = _steps(tree, directions), np.empty(len(ends))
    for leaf in range(len(ends)):
        weight = 1e-30
        for i in range(ends[leaf - 1] if leaf else 0, ends[leaf]):
            weight += precisions[rows[i]] if len(precisions) else 1.0
        give[leaf] = 1 / weight
    forces = np.zeros(len(pairs))
    for _ in range(SWEEPS):
        moved = False
        for i in range(len(pairs)):
            a, b = pairs[i, 0], pairs[i, 1]
            change = max((values[a] - values[b]) / (give[a] + give[b]), -forces[i])
            forces[i] += change
            values[a], values[b] = values[a] - change * give[a], values[b] + change * give[b]
            moved |= change != 0
        if not moved:
            return
    above, below = values.copy(), values.copy()
    for i in range(len(pairs)):
        above[pairs[i, 1]] = max(above[pairs[i, 1]], above[pairs[i, 0]])
        back = len(pairs) - 1 - i
        below[pairs[back, 0]] = min(below[pairs[back, 0]], below[pairs[back, 1]])
    for leaf in range(len(ends)):
        values[leaf] = (above[leaf] + below[leaf]) / 2
