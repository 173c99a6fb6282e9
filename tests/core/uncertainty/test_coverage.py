"""Seeded simulations that fail if intervals cover too little or grow too wide."""

import numpy as np
import pytest

from boulevard_core import inspection
from tests.core.support import ALL_INTERVALS, QUICK, draw, fit, rms, share_inside, signal

QUERIES, NEW_Y = draw(400, 999)


def pairs_of_models(count, n, **params):
    for seed in range(count):
        first = fit(*draw(n, 2 * seed), threads=2, **params)
        again = first.params.given() | {"random_state": 1}
        yield first, fit(*draw(n, 2 * seed + 1), threads=2, **again)


@pytest.fixture(scope="module")
def pairs():
    return list(pairs_of_models(10, 600))


def halves_and_misses(pairs, kind, level):
    halves, misses = [], []
    for first, second in pairs:
        answer = first.predict(QUERIES, level=level, intervals=[kind])
        aim = signal(QUERIES) if kind == "confidence" else second.predict(QUERIES).estimate
        halves.append(answer.intervals[kind][1] - answer.estimate)
        misses.append(np.abs(aim - answer.estimate))
    return np.concatenate(halves), np.concatenate(misses)


@pytest.mark.parametrize(("level", "low", "high"), [(0.95, 0.93, 0.975), (0.8, 0.76, 0.85)])
def test_reproduction_intervals(pairs, level, low, high):
    halves, misses = halves_and_misses(pairs, "reproduction", level)
    narrow = halves <= np.median(halves)
    assert low <= np.mean(misses <= halves) <= high
    assert np.mean(misses[narrow] <= halves[narrow]) >= low - 0.01
    assert halves.mean() <= 1.25 * np.quantile(misses, level)


def test_confidence_intervals(pairs):
    halves, misses = halves_and_misses(pairs, "confidence", 0.95)
    assert np.mean(misses <= halves) >= 0.92
    assert halves.mean() <= 1.6 * np.quantile(misses, 0.95)


def test_prediction_intervals_and_metrics(pairs):
    found = [inspection.evaluate(first, *draw(1000, 777), 0.9) for first, _ in pairs]
    assert 0.88 <= np.mean([e.prediction_coverage for e in found]) <= 0.93
    promised = np.mean([first.metrics.rmse for first, _ in pairs])
    assert promised == pytest.approx(np.mean([e.rmse for e in found]), rel=0.05)


def test_contrasts_and_effects(pairs):
    what_if = QUERIES.copy()
    what_if[:, 1] = 0.5
    contrasts, bands = [], []
    for first, second in pairs:
        ours, theirs = (inspection.contrast(m, QUERIES, what_if, 0.95) for m in (first, second))
        for a, b in zip(ours, theirs, strict=True):
            band = a.reproduction_interval
            contrasts.append(band.lower <= b.difference <= band.upper)
        points, others = (inspection.effect(m, "x2", 0.95, 9).points for m in (first, second))
        for point in points:
            other = np.interp(point.value, *np.transpose([(p.value, p.estimate) for p in others]))
            bands.append(
                point.reproduction_interval.lower <= other <= point.reproduction_interval.upper
            )
        assert np.mean([point.std_error for point in points]) < 0.15
    assert 0.91 <= np.mean(contrasts) <= 0.99
    assert np.mean(bands) >= 0.9


@pytest.mark.parametrize("structure", ["random", "held_out", "snapshot", "accumulate"])
def test_the_other_structures_are_calibrated_too(structure):
    pairs = list(pairs_of_models(6, 600, structure=structure, **QUICK))
    halves, misses = halves_and_misses(pairs, "reproduction", 0.95)
    assert 0.925 <= np.mean(misses <= halves) <= 0.98


def test_intervals_follow_the_noise():
    rng = np.random.default_rng(0)
    X = rng.random((9000, 2))
    y = X[:, 1] + rng.normal(0, 0.1 + X[:, 0])
    answer = fit(X[:1500], y[:1500]).predict(X[1500:], level=0.9, intervals=ALL_INTERVALS)
    lower, upper = answer.intervals["prediction"]
    for third in range(3):
        rows = np.floor(3 * X[1500:, 0]) == third
        assert 0.86 <= share_inside((lower[rows], upper[rows]), y[1500:][rows]) <= 0.94


def test_pure_noise_gives_a_nearly_constant_model():
    rng = np.random.default_rng(0)
    models = [fit(rng.random((1000, 5)), rng.normal(size=1000), threads=2) for _ in range(3)]
    assert rms([model.predict(QUERIES).estimate for model in models]) < 0.08
    assert max(model.metrics.r2 for model in models) < 0.01
