import numpy as np
import pytest

from boulevard_core import inspection
from tests.core.support import STRUCTURES, draw, encode, fit, quick, rms, signal

X, Y = draw(200)
QUERIES = draw(300, 1)[0]
WITH_CATEGORY = {f"x{j}": X[:, j] for j in range(5)} | {"kind": list("abcde") * 40}


def structures(model):
    forest = model.ensemble.forest
    return [tree.tobytes() for tree in np.split(forest.nodes, forest.roots[1:-1])]


def test_random_structures_ignore_y():
    first, second = (quick(WITH_CATEGORY, y, structure="random") for y in (Y, Y[::-1] ** 2))
    assert structures(first) == structures(second)
    assert structures(quick(WITH_CATEGORY, Y)) != structures(quick(WITH_CATEGORY, Y[::-1] ** 2))


@pytest.mark.parametrize("source", ["boosting", "forest"])
def test_held_out_structures_ignore_the_value_rows(source):
    settings = {"structure": "held_out", "held_out_source": source}
    model = quick(WITH_CATEGORY, Y, **settings)
    gives_values = inspection.kernel_matrix(model).any(axis=0)
    assert gives_values.sum() == 100
    same = quick(WITH_CATEGORY, np.where(gives_values, 100 * Y[::-1], Y), **settings)
    other = quick(WITH_CATEGORY, np.where(gives_values, Y, Y[::-1]), **settings)
    assert structures(same) == structures(model) != structures(other)


def test_an_empty_leaf_predicts_the_centre():
    tree = {"n_estimators": 1, "min_samples_leaf": 1, "max_depth": 64, "subsample": 1.0}
    model = quick(X, Y, structure="held_out", **tree)
    leaves = model.ensemble.leaves(X)[0]
    empty = ~np.isin(leaves, leaves[model.training.positions])
    assert empty.any()
    np.testing.assert_allclose(model.predict(X[empty]).estimate, model.training.y.mean())


def test_a_snapshot_is_adaptive_until_its_iteration():
    adaptive = structures(quick(X, Y))
    snapshot = structures(quick(X, Y, structure="snapshot", snapshot_iteration=20))
    assert snapshot[:21] == adaptive[:21]
    assert np.mean([a != b for a, b in zip(snapshot[30:], adaptive[30:], strict=True)]) > 0.5


def test_the_threshold_finds_the_snapshot_iteration():
    settings = {"structure": "snapshot", "learning_rate": 0.8}
    model = quick(X, Y, snapshot_threshold=0.03, **settings)
    found = model.params.snapshot_iteration

    def loss(trees):
        estimate = quick(X, Y, learning_rate=0.8, n_estimators=trees).predict(X).estimate
        return np.mean((0.8 / 1.8 * (Y - estimate)) ** 2) / 2

    assert 1 < found < 60
    assert loss(found) < 0.03 <= loss(found - 1)
    assert structures(quick(X, Y, snapshot_iteration=found, **settings)) == structures(model)


def test_a_threshold_that_is_never_met_is_reported():
    model = quick(X, Y, structure="snapshot", snapshot_threshold=1e-9)
    assert model.params.snapshot_iteration == 60
    assert "snapshot_threshold" in model.warnings[-1]


def test_accumulate_reuses_structures_more_and_more():
    trees = structures(quick(X, Y, structure="accumulate", n_estimators=400))
    new = [tree not in trees[:i] for i, tree in enumerate(trees)]
    assert np.mean(new[:40]) > np.mean(new[40:200]) > np.mean(new[200:]) > 0


@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_structure_learns_and_repeats_from_its_params(structure):
    model = fit(WITH_CATEGORY, Y, structure=structure, threads=2)
    again = fit(WITH_CATEGORY, Y, **model.params.given())
    queries = encode(model, {f"x{j}": QUERIES[:, j] for j in range(5)} | {"kind": ["a"] * 300})
    estimate = model.predict(queries).estimate
    assert rms(estimate - signal(QUERIES)) < 0.4 * signal(QUERIES).std()
    assert np.array_equal(again.predict(queries).estimate, estimate)
