"""The weight of each training row: in the kernel, and in an estimate."""

import numpy as np

from boulevard_core.errors import InputError
from boulevard_core.model import Model
from boulevard_core.reports import (
    RowInfluence,
    Weight,
)

MATRIX_ROWS = 2000


def kernel_matrix(model: Model) -> np.ndarray:
    """K itself. For `held_out`, rows that only shaped the trees have no weight in it."""
    if model.n_rows > MATRIX_ROWS:
        raise InputError(
            "too_many_rows",
            f"The kernel matrix is given for at most {MATRIX_ROWS:,} training rows, and this model "
            f"has {model.n_rows:,}. Use the kernel summary, or influence for single rows.",
        )
    kernel, positions = model.kernel(), model.training.positions
    matrix = np.zeros((model.n_rows, model.n_rows))
    for start in range(0, kernel.n, 32):
        block = slice(start, start + 32)
        rows = kernel.weigh(kernel.columns(kernel.leaves[:, block])).T
        matrix[np.ix_(positions[block], positions)] = rows
    return matrix


def influence(model: Model, X: np.ndarray, top: int) -> list[RowInfluence]:
    """The weights of the training targets in the kernel ridge limit at each row."""
    if model.params.loss != "squared_error":
        raise InputError(
            "not_applicable",
            f"With the loss {model.params.loss} an estimate is not a weighted sum of the training "
            "targets, so there are no weights to show. Train with squared_error to see them.",
        )
    training, centre, rows = model.training, model.ensemble.link.centre, []
    in_mean = (
        1 / len(training.y)
        if training.weights is None
        else training.weights / training.weights.sum()
    )
    for solved in model.weights(X, solved=True):
        weights = model.ensemble.rescale * solved
        weights += (1 - weights.sum()) * in_mean  # what the trees leave, the mean of y takes
        limit = centre + np.sum(weights * (training.y - centre))
        rows.append(
            RowInfluence(
                limit_estimate=np.clip(limit, *model.ensemble.link.span),
                effective_neighbours=1 / np.sum(weights**2),
                weights=[
                    Weight(row=training.table_rows[i], weight=weights[i], target=training.y[i])
                    for i in np.argsort(-np.abs(weights), kind="stable")[:top]
                ],
            )
        )
    return rows
