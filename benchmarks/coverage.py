"""One shuffle of the coverage experiment, and the figures pooled over many."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problems import Rows, two_samples
from boulevard_core import inspection
from boulevard_core.model import Model
from boulevard_core.params import Params
from boulevard_core.tables import Table, prepare
from boulevard_core.training import train


@dataclass(frozen=True)
class Trial:
    """Intervals, and the values that they should contain."""

    lower: np.ndarray
    upper: np.ndarray
    aim: np.ndarray

    @classmethod
    def pool(cls, trials: Sequence["Trial"]) -> "Trial":
        return cls(*np.concatenate([(t.lower, t.upper, t.aim) for t in trials], axis=1))

    @property
    def inside(self) -> np.ndarray:
        return (self.lower <= self.aim) & (self.aim <= self.upper)

    def coverage(self) -> float:
        return 100 * float(self.inside.mean())

    def narrow_half(self) -> float:
        width = self.upper - self.lower
        return 100 * float(self.inside[width <= np.median(width)].mean())

    def width(self, level: float) -> float:
        """The mean width over that of the constant interval which covers exactly the level."""
        ideal = 2 * np.quantile(np.abs(self.aim - (self.lower + self.upper) / 2), level)
        return float(np.mean(self.upper - self.lower) / ideal)

    def score(self, level: float) -> float:
        """The interval score (Gneiting and Raftery 2007). Lower is better."""
        miss = np.maximum(self.lower - self.aim, 0) + np.maximum(self.aim - self.upper, 0)
        return float(np.mean(self.upper - self.lower + 2 / (1 - level) * miss))


Trials = dict[str, Trial]


def fit(rows: Rows, params: dict[str, Any], threads: int = 1, **fields: Any) -> Model:
    """`fields` are those of `prepare`. Text is left for the model to read, as from a file."""
    frame = rows.X.astype(dict.fromkeys(rows.X.select_dtypes("category"), object))
    dataset = prepare(Table.from_any(frame).with_column("target", rows.y), "target", **fields)
    return train(dataset, Params(**params), threads=threads)


def matrix(model: Model, rows: Rows) -> np.ndarray:
    return model.schema.encode(Table.from_any(rows.X))[0]


def _reported(firsts: Sequence[Any], aims: Sequence[float]) -> Trial:
    bands = [
        (item.reproduction_interval.lower, item.reproduction_interval.upper) for item in firsts
    ]
    return Trial(*np.transpose(bands), np.array(aims))  # type: ignore[call-arg]


def _differences(first: Model, second: Model, X: np.ndarray, seed: int) -> Trials:
    """Contrasts and effect bands, on a function whose features are all in [0, 1]."""
    rng, trials = np.random.default_rng(seed), {}
    what_if = X.copy()
    what_if[np.arange(len(X)), rng.integers(X.shape[1], size=len(X))] = rng.random(len(X))
    for name, baseline in [("contrast", np.roll(X, 1, axis=0)), ("what-if", what_if)]:
        ours, theirs = (inspection.contrast(m, X, baseline, 0.95) for m in (first, second))
        trials[name] = _reported(ours, [c.difference for c in theirs])
    bands = []
    for feature in first.schema.names[:6]:
        points = inspection.effect(first, feature, 0.95, 8).points
        other = inspection.effect(second, feature, 0.95, 24).points
        curve = np.transpose([(point.value, point.estimate) for point in other])
        bands.append(
            _reported(points, np.interp([float(p.value) for p in points], *curve).tolist())
        )
    return trials | {"effect": Trial.pool(bands)}


def our_trials(folder: Path, name: str, seed: int, n: int) -> Trials:
    sample, other, queries = two_samples(folder, name, seed, n)
    first = fit(sample, {})
    second = fit(other, first.params.given() | {"random_state": 1 + seed})
    X, again = matrix(first, queries), second.estimates(matrix(second, queries))

    def bounds(kind: Any, level: float) -> tuple[np.ndarray, np.ndarray]:
        return first.predict(X, level=level, intervals=[kind]).intervals[kind]

    trials = {
        "reproduction": Trial(*bounds("reproduction", 0.95), again),
        "reproduction 80": Trial(*bounds("reproduction", 0.8), again),
        "prediction": Trial(*bounds("prediction", 0.9), queries.y),
    }
    if queries.truth is not None:
        trials["confidence"] = Trial(*bounds("confidence", 0.95), queries.truth)
        trials |= _differences(first, second, X, seed)
        lower, upper = bounds("prediction", 0.9)
        for third in range(3):
            rows = np.floor(3 * X[:, 0]) == third
            trials[f"third {third}"] = Trial(lower[rows], upper[rows], queries.y[rows])
    return trials


def mapie_trials(folder: Path, name: str, seed: int) -> Trials:
    from benchmarks.peers import mapie_bounds

    sample, _, queries = two_samples(folder, name, seed)
    lower, upper = mapie_bounds(sample.numbers(), sample.y, queries.numbers())
    return {"prediction": Trial(lower, upper, queries.y)}


def authors_trials(folder: Path, name: str, seed: int, python: Path) -> Trials:
    from benchmarks.peers import boulevard_boosting

    sample, other, queries = two_samples(folder, name, seed)
    queries = queries[:100]  # its intervals take tens of milliseconds a row
    found = boulevard_boosting(python, sample, other, queries)
    aims = {"reproduction": found["second"], "prediction": queries.y, "confidence": queries.truth}
    return {
        kind: Trial(found[kind][0], found[kind][1], aim)
        for kind, aim in aims.items()
        if aim is not None
    }
