"""One draw of one cell: a few samples, and a model tuned afresh on each."""

from collections import defaultdict
from typing import Any

import numpy as np

from benchmarks.combinations.cells import Cell
from benchmarks.combinations.tables import World
from benchmarks.coverage import Trial, fit, matrix
from boulevard_core.model import Model


def _means(model: Model, X: np.ndarray) -> tuple[np.ndarray, dict[str, tuple[Any, Any]]]:
    """The estimates and their intervals. Several classes' probabilities follow one another."""
    found = model.predict(X, intervals=["reproduction", "confidence"])
    if found.classes is None or model.schema.outputs == 1:
        return found.estimate, found.intervals
    ends = {name: (a.ravel(), b.ravel()) for name, (a, b) in found.classes.intervals.items()}
    return found.classes.probabilities.ravel(), ends


def trial(
    cell: Cell, seed: int, n: int = 1000, samples: int = 4, **params: Any
) -> dict[str, float]:
    world = World(cell, np.random.default_rng([seed, *str(cell).encode()]))
    models = [
        fit(world.sample(n), params | {"loss": cell.loss, "random_state": i}, **world.fields)
        for i in range(samples)
    ]
    queries = world.queries(1000)
    found: dict[str, list[float]] = defaultdict(list)
    answers = [_means(model, matrix(model, queries)) for model in models]
    for model, (own, intervals) in zip(models, answers, strict=True):
        others = (estimates for estimates, _ in answers if estimates is not own)
        found["reproduction"] += [Trial(*intervals["reproduction"], e).coverage() for e in others]
        assert queries.truth is not None
        truth = queries.truth.T.ravel()
        found["confidence"].append(Trial(*intervals["confidence"], truth).coverage())
        if model.schema.classes:
            later = world.queries(1000)
            _, inside, _ = model.observe(matrix(model, later), later.y, 0.9)
            found["sets"].append(100 * float(np.mean(np.array(inside))))
        if model.distribution:
            later = world.queries(1000)  # each model's own, since what a period shares is one draw
            ends = model.forecast(matrix(model, later)).interval(0.9)
            found["prediction"].append(Trial(*ends, later.y).coverage())
            found["reported"] += [
                100 * each.coverage
                for each in model.diagnostics.calibration.coverage
                if (each.interval, each.level) == ("prediction", 0.9)
            ]
    return {name: float(np.mean(values)) for name, values in found.items()}
