"""Where each round's tree structure comes from, as a plan for the one boosting loop."""

import math

import numpy as np

from boulevard_core.compiled.cuts import Shape
from boulevard_core.compiled.rounds import Plan
from boulevard_core.params import Settled
from boulevard_core.rows import Rows

RAMP = 0.4
"""λ/b is a step size, and steps much over this overshoot. So λ_b = min(λ, RAMP · b), or 1."""


def reached_rate(learning_rate: float, rounds: int) -> float:
    return min(learning_rate, max(1.0, RAMP * rounds))


def subsample_size(share: float, n: int) -> int:
    return max(1, round(share * n))


def leaf_size(min_samples_leaf: float, subsample: int) -> int:
    if isinstance(min_samples_leaf, int):
        return min_samples_leaf
    return math.ceil(min_samples_leaf * subsample)


def _feature_count(max_features: float | str, n_features: int) -> int:
    if isinstance(max_features, str):
        return max(1, int((math.sqrt if max_features == "sqrt" else math.log2)(n_features)))
    if isinstance(max_features, int):
        return min(max_features, n_features)
    return max(1, int(max_features * n_features))


def _accumulated(rounds: int, rng: np.random.Generator) -> np.ndarray:
    """Round b grows a structure with probability (1 + b/20)^-½, and else reuses an earlier one."""
    b = np.arange(rounds)
    reuses = rng.random(rounds) > (1 + b / 20) ** -0.5
    grown = np.flatnonzero(~reuses)
    earlier = (rng.random(rounds) * np.searchsorted(grown, b)).astype(np.int64)
    return np.where(reuses, grown[earlier], -1)


def _mixes(rounds: int, outputs: int, rng: np.random.Generator) -> np.ndarray:
    """Each tree fits a random contrast of the outputs, as in SketchBoost (Iosipoi and Vakhrushev
    2022). Taking them in turns would leave each of many classes only a few trees."""
    if outputs == 1:
        return np.ones((rounds, 1))
    mixes = rng.standard_normal((rounds, outputs))
    return mixes - mixes.mean(axis=1, keepdims=True)


def make_plan(params: Settled, rows: Rows, n_features: int, rng: np.random.Generator) -> Plan:
    rounds = params.n_estimators
    subsample = subsample_size(params.subsample, len(rows))
    blind = params.structure == "random"
    shape = Shape(
        n_features,
        # With one candidate there is nothing for the residuals to choose between.
        1 if blind else _feature_count(params.max_features, n_features),
        leaf_size(params.min_samples_leaf, subsample),
        params.max_depth,
        1 if blind else params.n_thresholds,
        params.splitter == "best" and not blind,
    )
    seeds = rng.integers(2**64, size=rounds, dtype=np.uint64)
    borrowed = np.full(rounds, -1)
    if params.structure == "accumulate":
        borrowed = _accumulated(rounds, rng)
    frozen_after = rounds if params.snapshot_iteration is None else params.snapshot_iteration
    rates = np.minimum(params.learning_rate, np.maximum(1.0, RAMP * np.arange(1, rounds + 1)))
    # Spread by the golden ratio, so that any evenly spaced sample of the trees has the same mix.
    symmetric = np.arange(rounds) * (math.sqrt(5) - 1) / 2 % 1 < (params.symmetric or 0.0)
    frozen_after, mixes = -1 if blind else frozen_after, _mixes(rounds, rows.outputs, rng)
    return Plan(rates, seeds, subsample, shape, symmetric, borrowed, frozen_after, mixes)


def split_for_isolation(rows: Rows, rng: np.random.Generator) -> list[Rows]:
    """The rows that shape the trees of `held_out`, and those that give their leaves' values."""
    for labels in (rows.groups, rows.index):
        if len(present := np.unique(labels)) > 1:
            shaping = np.isin(labels, rng.permutation(present)[::2])
            return [rows[shaping], rows[~shaping]]
    return [rows, rows]
