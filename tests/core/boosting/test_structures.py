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
    np.testing.assert_allclose(model.predict(X[empty]).estimate, model.training.rows.y.mean())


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


def cuts_by_tree(model):
    forest = model.ensemble.forest
    for tree in np.split(forest.nodes, forest.roots[1:-1]):
        splits = tree[tree["shift"] != 2]
        yield set(zip(splits["feature"], splits["threshold"] + splits["shift"], strict=True))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_given_share_of_trees_makes_one_cut_a_level(share):
    model = quick(*draw(800), symmetric=share, min_samples_leaf=7, subsample=1.0)
    assert np.mean([len(cuts) <= 6 for cuts in cuts_by_tree(model)]) == pytest.approx(
        share, abs=0.03
    )
    assert model.kernel_summary.leaf_sizes.min >= 7


def test_a_given_depth_leaves_the_trees_free_as_they_were_released():
    assert "symmetric" not in fit(*draw(200), max_depth=3).params.given()


@pytest.mark.parametrize("n", [1, 127, 128, 700])
def test_rows_reach_the_same_leaves_alone_and_in_tiles(n):
    X, y = draw(1500)
    X[::7, 1] = np.nan
    model = quick(X, y, max_depth=64, min_samples_leaf=1, symmetric=0.5, n_estimators=10)
    alone = [model.predict(row[None]).estimate[0] for row in X[:n]]
    assert model.predict(X[:n]).estimate.tolist() == alone


def test_a_category_that_acts_only_through_a_slope_is_learnt():
    rng = np.random.default_rng(0)
    x, shop = rng.uniform(-1, 1, 2000), rng.integers(24, size=2000)
    truth, columns = 2 * rng.standard_normal(24)[shop] * x, {"x": x, "shop": shop.astype(str)}
    columns["shop"] = np.char.add("s", columns["shop"])
    y = truth + rng.normal(0, 0.5, 2000)
    model = fit({name: cells[:1000] for name, cells in columns.items()}, y[:1000], threads=2)
    assert rms((model.predict(encode(model, columns)).estimate - truth)[1000:]) < 0.3
