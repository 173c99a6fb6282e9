"""Exact Shapley values of trees, for one row against each of some others.

A mix takes some features from the row and the rest from another. It reaches a leaf if it takes a
certain `a` features from the row and a certain `b` from the other, so the leaf is a game whose
values are known: with c = a! b! / (a + b)!, each of the first gets c/a and each of the rest −c/b.
"""

from typing import Any

import numpy as np

from boulevard_core.compiled.jit import at, kernel
from boulevard_core.compiled.nodes import LEAF, goes_right

FREE, OWN, OTHER = range(3)
"""Where a mix must take a feature from, to come this way."""


@kernel
def shapley_sums(
    row: np.ndarray,
    others: np.ndarray,
    nodes: np.ndarray,
    roots: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
    owners: np.ndarray,
    vote_weights: np.ndarray,
    sketch_weights: np.ndarray,
    sketch_places: np.ndarray,
    sketch: np.ndarray,
    digits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    """`owners` are the columns' features, and `sketch_places` each tree's start there, or -1.

    Returns the values of the trees' sum as [other, feature]; each feature's deviation over trees
    and its row of the sketch, both summed over `others` by their weights; the sum of the leaves
    under each condition as [other, Σ digit · source]; and the number of nodes visited.
    """
    features, trees = len(digits), len(starts) - 1
    shares, moments = np.zeros((len(others), features)), np.zeros((2, features))
    projected = np.zeros((features, sketch.shape[1]), sketch.dtype)
    conditions = np.zeros((len(others), OTHER * digits.sum() + 1))
    source, votes = np.zeros(features, np.uint8), np.zeros(features)
    # The forks on the way down: feature, the other row's child, c before it, and a running sum.
    forks, children = np.empty(features, np.uint64), np.empty(features, np.uint64)
    before, entered = np.empty(features), np.empty(features)
    inverse, steps = np.zeros(features + 1), 0
    for count in range(1, features + 1):
        inverse[count] = 1 / count

    for tree in range(trees):
        first, place = starts[tree], sketch_places[tree]
        for i in range(len(others)):
            index: Any = at(roots[tree])
            depth, a, condition, c, gained, lost = 0, 0, 0, 1.0, 0.0, 0.0
            while True:
                steps += 1
                node = nodes[index]
                if node["shift"] != LEAF:
                    column, shift, threshold = node["feature"], node["shift"], node["threshold"]
                    feature, left = at(owners[column]), index + at(node["link"])
                    own = goes_right(row[column], shift, threshold)
                    other = goes_right(others[at(i), column], shift, threshold)
                    index = left + at(other if source[feature] == OTHER else own)
                    if (own != other) & (source[feature] == FREE):
                        top = at(depth)
                        forks[top], children[top] = feature, left + at(other)
                        before[top], entered[top], source[feature] = c, gained, OWN
                        depth, a, condition = depth + 1, a + 1, condition + digits[feature]
                        c *= a * inverse[at(depth)]
                    continue

                value = values[at(first + node["link"])]
                gain, loss = c * inverse[at(a)], c * inverse[at(depth - a)]
                gained, lost = gained + gain * value, lost - loss * value
                conditions[at(i), at(condition)] += value
                if place >= 0:
                    leaf = at(place + node["link"])
                    for level in range(depth):
                        feature = forks[level]
                        share = gain if source[feature] == OWN else -loss
                        weight = np.float32(sketch_weights[i] * share)
                        for k in range(sketch.shape[1]):
                            projected[feature, k] += weight * sketch[leaf, k]

                while depth > 0:
                    top = at(depth - 1)
                    feature = forks[top]
                    turning = source[feature] == OWN
                    share = (gained if turning else lost) - entered[top]
                    shares[at(i), feature] += share
                    votes[feature] += vote_weights[at(i)] * share
                    if turning:
                        source[feature], entered[top], index = OTHER, lost, children[top]
                        a, condition = a - 1, condition + digits[feature]
                        c = before[top] * (depth - a) * inverse[at(depth)]
                        break
                    source[feature], depth = FREE, depth - 1
                    condition -= OTHER * digits[feature]
                if depth == 0:
                    break
        for j in range(features):
            moments[0, j] += votes[j] / trees
            moments[1, j] += votes[j] ** 2 / trees
            votes[j] = 0.0
    for j in range(features):
        votes[j] = np.sqrt(max(moments[1, j] - moments[0, j] ** 2, 0.0))
    return shares, votes, projected, conditions, steps
