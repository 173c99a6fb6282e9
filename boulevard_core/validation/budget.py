"""Defaults that keep time and size bounded, and what given parameters would cost."""

import math

from boulevard_core.boosting.binning import padded_width
from boulevard_core.boosting.structures import RAMP, leaf_size, subsample_size
from boulevard_core.kernel.sketch import COLUMNS, MOST_TREES
from boulevard_core.params import Params, Settled

MOST_DEPTH = 64
LEAF_BUDGET = 1_500_000
LEAF_BYTES = 20
LEAF_FILL = 1.6
"""A leaf holds about this many times the fewest rows that it may."""


def default_subsample(n: int) -> float:
    """Large tables lose next to nothing by drawing a smaller share."""
    return min(0.8, float(f"{(16_000 / n) ** 0.45 * 0.8:.2g}"))


def default_trees(learning_rate: float, n: int, leaves_a_tree: float = 1.0) -> int:
    """Enough that the last step, λ/b, is small; fewer where each tree costs more."""
    wanted = min(7 * learning_rate, 800, 12_000_000 / n, 120_000 / leaves_a_tree)
    return int(max(400, wanted, min(1.25 * learning_rate / RAMP, 5000)))


def expected_leaves(params: Settled, n: int) -> float:
    drawn = subsample_size(params.subsample, n)
    by_size = drawn / (LEAF_FILL * leaf_size(params.min_samples_leaf, drawn))
    return min(max(by_size, 1.0), 2.0 ** min(params.max_depth, MOST_DEPTH))


def smallest_leaf(params: Settled, n: int) -> int:
    """The leaf size that keeps a model within LEAF_BUDGET."""
    leaves_a_tree = max(LEAF_BUDGET / params.n_estimators, 16)
    if params.max_depth <= math.log2(leaves_a_tree):
        return 1
    return math.ceil(subsample_size(params.subsample, n) / (LEAF_FILL * leaves_a_tree))


def _most_trees(params: Params, n_rows: int) -> int:
    return params.n_estimators or default_trees(params.learning_rate or 120.0, n_rows)


def training_work(n_rows: int, width: int, params: Params) -> float:
    """Trees times rows times sixteens of columns, for the final fit; more for dearer splits."""
    splits = 4 if params.splitter == "best" else (3 + (params.n_thresholds or 1)) / 4
    return _most_trees(params, n_rows) * n_rows * max(1.0, width / 16) * splits


def model_bytes(n_rows: int, width: int, params: Params) -> int:
    """An estimate, on the high side, of the model's size."""
    trees = _most_trees(params, n_rows)
    drawn = subsample_size(params.subsample or default_subsample(n_rows), n_rows)
    leaves = min(
        max(1.0, drawn / leaf_size(params.min_samples_leaf or 2, drawn)),
        2.0 ** min(params.max_depth or MOST_DEPTH, MOST_DEPTH),
    )
    if params.min_samples_leaf is None:
        leaves = min(leaves, LEAF_FILL * max(LEAF_BUDGET / trees, 16))
    sketch = min(trees, MOST_TREES) * leaves * COLUMNS * 4
    return int(trees * leaves * LEAF_BYTES + sketch + n_rows * (padded_width(width) + 24))
