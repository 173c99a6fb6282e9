"""One draw of one cell: a few samples, and a model tuned afresh on each."""

from collections import defaultdict
from typing import Any

import numpy as np

from benchmarks.combinations.cells import Cell
from benchmarks.combinations.tables import World
from benchmarks.coverage import Trial, fit, matrix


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
    answers = [
        m.predict(matrix(m, queries), intervals=["reproduction", "confidence"]) for m in models
    ]
    for model, answer in zip(models, answers, strict=True):
        others = (other.estimate for other in answers if other is not answer)
        found["reproduction"] += [
            Trial(*answer.intervals["reproduction"], e).coverage() for e in others
        ]
        assert queries.truth is not None
        found["confidence"].append(Trial(*answer.intervals["confidence"], queries.truth).coverage())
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
