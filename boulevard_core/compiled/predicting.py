"""A prediction in one compiled call, since for a single row the calls cost more than the work."""

from typing import Any

import numpy as np

from boulevard_core.compiled.jit import helper, kernel
from boulevard_core.compiled.nodes import LEAF, MISSING, goes_right
from boulevard_core.compiled.products import leaf_totals, tree_moments
from boulevard_core.compiled.routing import route


@kernel
def predict_rows(
    bins: np.ndarray,
    nodes: np.ndarray,
    roots: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
    sketch_trees: np.ndarray,
    sketch_starts: np.ndarray,
    sketch: np.ndarray,
    centre_variance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row: the mean and deviation of its trees' values, and its sketch's error."""
    leaves = route(bins, nodes, roots[:-1], roots[1:])
    mean, deviation = tree_moments(leaves, starts, values)
    sketched = np.empty((len(sketch_trees), len(bins)), leaves.dtype)
    for i, tree in enumerate(sketch_trees):
        for row in range(len(bins)):
            sketched[i, row] = leaves[tree, row]
    return (
        mean,
        deviation,
        sketch_errors(leaf_totals(sketched, sketch_starts, sketch), centre_variance),
    )


@kernel
def sketch_errors(projected: np.ndarray, centre_variance: float) -> np.ndarray:
    errors = np.empty(len(projected))
    for row in range(len(projected)):
        total = 0.0
        for value in projected[row]:
            total += np.float64(value) ** 2
        errors[row] = np.sqrt(total / projected.shape[1] + centre_variance)
    return errors


@helper
def _leaf_below(
    nodes: np.ndarray, index: Any, row: np.ndarray, owners: np.ndarray, blank: int
) -> Any:
    while nodes[index]["shift"] != LEAF:
        node = nodes[index]
        value: Any = MISSING if owners[node["feature"]] == blank else np.int64(row[node["feature"]])
        index += np.int64(node["link"]) + goes_right(value, node["shift"], node["threshold"])
    return np.int64(nodes[index]["link"])


@kernel
def blanked_means(
    bins: np.ndarray,
    nodes: np.ndarray,
    roots: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
    owners: np.ndarray,
) -> np.ndarray:
    """[feature, row]: the trees' mean with each feature blank in turn, and last with none.

    `owners` are the columns' features. Only those on a row's path can change its leaf.
    """
    features, trees = owners[-1] + 1, len(starts) - 1
    changes, turned = np.zeros((len(bins), features + 1)), np.full(features, -1)
    for tree in range(trees):
        for i in range(len(bins)):
            row, index, walk = bins[i], roots[tree], tree * len(bins) + i
            value = values[starts[tree] + _leaf_below(nodes, index, row, owners, -1)]
            changes[i, features] += value
            while nodes[index]["shift"] != LEAF:
                node = nodes[index]
                feature, shift, threshold = (
                    owners[node["feature"]],
                    node["shift"],
                    node["threshold"],
                )
                right = goes_right(row[node["feature"]], shift, threshold)
                if right != goes_right(MISSING, shift, threshold) and turned[feature] != walk:
                    turned[feature] = walk
                    leaf = _leaf_below(nodes, index, row, owners, feature)
                    changes[i, feature] += values[starts[tree] + leaf] - value
                index += np.int64(node["link"]) + right
    means = np.empty((features + 1, len(bins)))
    for i in range(len(bins)):
        for feature in range(features + 1):
            means[feature, i] = (
                changes[i, features] + changes[i, feature] * (feature < features)
            ) / trees
    return means
