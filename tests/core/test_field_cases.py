"""Statistical cases that users of similar tools ran into."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boulevard_core import InputError, inspection, modelfile
from tests.core.support import ALL_INTERVALS, STRUCTURES, draw, encode, fit, quick, rms, signal

QUERIES = draw(200, 1)[0]
CONFIDENCE = [4, 5]


def numbers(model, X, **request):
    columns = model.predict(X, intervals=ALL_INTERVALS, **request).columns()
    return np.column_stack(list(columns.values()))


@pytest.mark.parametrize("trees", [5, 50, 500])
def test_thirty_rows_give_finite_errors_and_a_warning(trees):
    model = fit(*draw(30), n_estimators=trees)
    assert np.isfinite(numbers(model, QUERIES)).all()
    assert model.predict(QUERIES).std_error.min() > 0
    assert any("calibration is weak" in warning for warning in model.warnings)


@pytest.mark.parametrize("scale", [2.0**400, 2.0**-400])
def test_tuning_chooses_alike_at_extreme_scales(scale):
    X, y = draw(120)
    assert fit(X, scale * y, n_estimators=30).params == fit(X, y, n_estimators=30).params


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1, 1e9), (1e-30, 0), (1e60, 0)])
def test_results_follow_the_scale_and_shift_of_y(scale, shift):
    X, y = draw(150)
    plain, moved = numbers(fit(X, y), QUERIES), numbers(fit(X, scale * y + shift), QUERIES)
    shifts = np.where(np.arange(plain.shape[1]) == 1, 0, shift)  # all but std_error
    moved = (moved - shifts) / scale
    if shift:
        # It rounds y, and the small trees that place the bias may then be other, equal ones.
        widths = [np.diff(each[:, CONFIDENCE]).mean() for each in (moved, plain)]
        assert widths[0] == pytest.approx(widths[1], rel=0.01)
        moved, plain = (np.delete(each, CONFIDENCE, axis=1) for each in (moved, plain))
    np.testing.assert_allclose(moved, plain, atol=5e-3)


@pytest.mark.parametrize("variance", ["calibrated", "bound", "exact"])
def test_a_row_does_not_depend_on_the_others(variance):
    model, X = quick(*draw(120)), draw(1000, 2)[0]
    together = numbers(model, X, variance=variance, threads=2)
    for row in (0, 517, 999):
        assert np.array_equal(numbers(model, X[row : row + 1], variance=variance)[0], together[row])
    assert numbers(model, X[:0], variance=variance).shape == (0, 8)


def test_a_skewed_target_gives_ordered_nested_and_lopsided_intervals():
    X = draw(800)[0]
    model = fit(X, signal(X) + np.random.default_rng(0).lognormal(0, 1, 800))
    answers = [
        model.predict(QUERIES, level=p, intervals=ALL_INTERVALS) for p in (0.05, 0.8, 0.95, 0.99)
    ]
    for kind in ALL_INTERVALS:
        lowers, uppers = zip(*(answer.intervals[kind] for answer in answers), strict=True)
        assert (np.diff([*lowers[::-1], answers[0].estimate, *uppers], axis=0) >= 0).all()
    lower, upper = answers[2].intervals["prediction"]
    assert (upper - answers[2].estimate > 2 * (answers[2].estimate - lower)).all()


def test_levels():
    model = quick(*draw(40))
    assert "Too few rows to support level 0.999" in model.predict(QUERIES, level=0.999).warnings[0]
    assert model.predict(QUERIES, level=0.9).warnings == []
    assert np.isfinite(numbers(model, QUERIES, level=np.nextafter(1, 0))).all()
    for level, hint in [(0, "Try 0.95"), (1, "Try 0.95"), (95, "send 0.95"), (np.nan, "Try")]:
        with pytest.raises(InputError, match=hint):
            model.predict(QUERIES, level=level)


def test_a_constant_target_gives_a_constant_model():
    model = fit(draw(50)[0], np.full(50, 0.1))
    assert set(numbers(model, QUERIES).ravel()) == {0.0, 0.1}
    assert "constant" in model.warnings[0]


def test_constant_features_give_the_mean_and_its_error():
    y = draw(400)[1]
    answer = fit(np.ones((400, 2)), y).predict(np.ones((1, 2)))
    assert answer.estimate[0] == pytest.approx(y.mean(), abs=0.01)
    assert answer.std_error[0] == pytest.approx(y.std() / 20, rel=0.35)


def test_duplicate_rows_do_not_flatter_the_metrics():
    X, y = draw(300)
    once, thrice = fit(X, y), fit(np.tile(X, (3, 1)), np.tile(y, 3))
    assert thrice.metrics.rmse > 0.95 * once.metrics.rmse
    assert thrice.diagnostics.calibration.duplicate_rows == 600
    assert "duplicates" in thrice.warnings[0]


def test_rows_that_coincide_by_chance_are_not_taken_for_copies():
    rng = np.random.default_rng(0)
    X = rng.integers(5, size=(1500, 2)).astype(float)
    y = X.prod(axis=1) + rng.integers(3, size=1500)
    assert fit(X, y).metrics.rmse == pytest.approx(np.sqrt(2 / 3), rel=0.05)


def test_a_category_of_pure_noise_does_not_leak_the_target():
    X, y = draw(1400)
    codes = [f"c{i}" for i in np.random.default_rng(0).integers(250, size=1400)]
    columns = {f"x{j}": X[:, j] for j in range(5)} | {"code": codes}
    model = fit({name: column[:1000] for name, column in columns.items()}, y[:1000], threads=2)
    estimate = model.predict(encode(model, columns)[1000:]).estimate
    assert rms(estimate - signal(X[1000:])) < 0.22


def test_being_missing_can_be_the_signal():
    X, y = draw(400)
    X[::4, 0], y[::4] = np.nan, y[::4] + 5
    gap = fit(X, y).predict(np.array([[np.nan, 0.5, 0.5, 0.5, 0.5], [0.5] * 5])).estimate @ [1, -1]
    assert gap == pytest.approx(5, abs=0.5)


def test_a_gap_that_training_never_saw_is_averaged_over():
    estimate = fit(*draw(600)).predict(np.array([[0.5, np.nan, 0.5, 0.5, 0.5]])).estimate
    assert estimate[0] == pytest.approx(signal(np.full((1, 5), 0.5))[0], abs=0.4)


def test_a_feature_without_values_has_no_effect_to_show():
    X, y = draw(60)
    X[:, 0] = np.nan
    with pytest.raises(InputError, match="had no values"):
        inspection.effect(quick(X, y), "x1", 0.95)


def test_model_size_stays_near_linear():
    small, large = (quick(*draw(n), max_depth=64, n_estimators=20).nbytes for n in (5000, 50_000))
    assert large < 11 * small


def test_threads_do_not_change_the_model():
    X, y = draw(300)
    assert modelfile.dumps(fit(X, y, threads=1)) == modelfile.dumps(fit(X, y, threads=3))


def test_progress_rises_to_one_and_can_stop_the_fit():
    seen = []
    fit(*draw(100), threads=2, progress=lambda _, fraction: seen.append(fraction))
    assert seen == sorted(seen)
    assert seen[-1] == 1

    def stop(stage, _):
        if stage == "boosting":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(*draw(100), threads=2, progress=stop)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(
        st.tuples(
            st.none() | st.floats(-1e30, 1e30),
            st.sampled_from(["a", "b", "c", None]),
            st.sampled_from([0.0, 1.0]) | st.floats(-1e30, 1e30),
        ),
        min_size=2,
        max_size=25,
    ),
    params=st.fixed_dictionaries(
        {"n_estimators": st.integers(1, 12), "structure": st.sampled_from(STRUCTURES)},
        optional={
            "splitter": st.just("best"),
            "loss": st.just("huber"),
            "learning_rate": st.floats(1e-6, 1e6),
            "subsample": st.floats(1e-3, 1),
            "min_samples_leaf": st.integers(1, 40) | st.just(0.3),
            "max_features": st.sampled_from([1, 9, 0.01, "sqrt", "log2"]),
        },
    ),
)
def test_any_small_table_gives_finite_ordered_answers(rows, params):
    a, b, y = map(list, zip(*rows, strict=True))
    table = {"a": a, "b": b, "c": list(range(len(y)))}
    model = modelfile.loads(modelfile.dumps(fit(table, y, **params)))
    json.dumps(model.diagnostics.model_dump(), allow_nan=False)
    for variance in ("calibrated", "exact"):
        answer = model.predict(encode(model, table), intervals=ALL_INTERVALS, variance=variance)
        assert np.isfinite(list(answer.columns().values())).all()
        for lower, upper in answer.intervals.values():
            assert ((lower <= answer.estimate) & (answer.estimate <= upper)).all()


def test_sharp_steps_get_more_thresholds_and_smooth_functions_do_not():
    X, y = draw(1200)
    steps = 3.0 * (X[:, 0] > 0.37) + np.floor(5 * X[:, 1])
    tuned, plain = (fit(X[:600], steps[:600], threads=2, n_thresholds=k) for k in (None, 1))
    errors = [rms(model.predict(X[600:]).estimate - steps[600:]) for model in (tuned, plain)]
    assert errors[0] < 0.9 * errors[1]
    assert fit(X, y, threads=2).params.n_thresholds == 1
