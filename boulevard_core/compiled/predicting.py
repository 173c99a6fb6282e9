"""A prediction in one compiled call, since for a single row the calls cost more than the work."""

import numpy as np

from boulevard_core.compiled.jit import kernel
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
