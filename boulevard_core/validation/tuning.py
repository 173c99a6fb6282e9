"""Choosing the parameters that were left out, on held-out rows."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from boulevard_core.boosting.losses import row_losses
from boulevard_core.boosting.run import Run
from boulevard_core.boosting.sample import Sample
from boulevard_core.boosting.structures import RAMP, reached_rate, subsample_size
from boulevard_core.params import Params, Settled
from boulevard_core.reports import Trial
from boulevard_core.seeds import Stream, generator
from boulevard_core.validation.budget import (
    MOST_DEPTH,
    default_subsample,
    default_trees,
    expected_leaves,
    smallest_leaf,
)
from boulevard_core.validation.folds import FOLDS, Fold
from boulevard_core.validation.schemes import Scheme
from boulevard_core.workers import Workers

MOST_ROWS = 16_000
AFFORDABLE_ROWS = 30_000
ROUNDS = 300
WINDOW = 3
"""Estimates are averaged over this many checkpoints, since a young ensemble is noisy."""

TOLERANCE = 0.004
"""The smallest λ within this of the best loss is taken: later checkpoints gain from age alone."""

LEAST_FREEDOM = 8.0
"""λ times a tree's splits is at least this. The error of a stiffer model is nearly one number, so
its intervals hold everywhere or nowhere. On pure noise the floor costs about 0.1% in RMSE."""

SHARPER_MUST_GAIN = 0.03
"""More thresholds cost time and make estimates less stable, so they must lower the loss by this."""

LADDERS: dict[str, list[Any]] = {
    "max_depth": [1, 2, 3, 5, 8, 12, MOST_DEPTH],
    "min_samples_leaf": [2, 5, 15, 50, 150, 500, 1500],
    "max_features": [0.5, 1.0],
    "n_thresholds": [1, 6],
}


class Point(NamedTuple):
    """A rung of each ladder, counted from 0."""

    max_depth: int = 0
    min_samples_leaf: int = 0
    max_features: int = 0
    n_thresholds: int = 0


@dataclass(frozen=True)
class _Result:
    params: Settled
    loss: float


class _Search:
    """Hill climbing, one ladder after another. Each step tries its neighbours side by side."""

    def __init__(self, sample: Sample, params: Params, folds: list[Fold], workers: Workers) -> None:
        self.sample, self.params, self.folds, self.workers = sample, params, folds, workers
        self.results: dict[Point, _Result] = {}
        self.n = len(folds[0].rest)
        masses = np.ones(len(sample.y)) if sample.weights is None else sample.weights
        self.sizes = [masses[fold.held].sum() for fold in folds]
        self.rounds = min(params.n_estimators or ROUNDS, ROUNDS)
        self.checkpoints = np.array([self.rounds])
        if params.learning_rate is None:
            # One ramped run passes through every λ.
            marks = np.geomspace(3, ROUNDS, 26).round().astype(int)
            self.checkpoints = np.unique(np.minimum(marks, self.rounds))

        share = params.subsample or default_subsample(self.n)
        largest_leaf = max(2, subsample_size(share, self.n) / 3)
        self.fixed = {"subsample": share, "learning_rate": RAMP * ROUNDS} | params.given()
        self.ladders = dict(LADDERS)
        self.ladders["min_samples_leaf"] = [
            size for size in LADDERS["min_samples_leaf"] if size <= largest_leaf
        ]
        if params.structure == "random":
            self.ladders |= {"max_depth": [MOST_DEPTH], "max_features": [1.0]}
        if params.structure == "random" or params.splitter == "best" or params.max_depth:
            self.ladders["n_thresholds"] = [1]
        for name in self.ladders.keys() & self.fixed.keys():
            self.ladders[name] = [self.fixed[name]]
        self.tops = [len(rungs) - 1 for rungs in self.ladders.values()]

    def settle(self, point: Point) -> Settled:
        rungs = {
            name: ladder[i] for (name, ladder), i in zip(self.ladders.items(), point, strict=True)
        }
        return Settled(**self.fixed | rungs | {"n_estimators": self.rounds})

    def run(self) -> Settled:
        if not any(self.tops) and self.params.learning_rate is not None:
            return self.settle(Point())
        large = self.n > 5000
        # A shallow start and a deep one, since the loss can have a valley at either end.
        self._attempt([Point(3, 1), Point(5, 1)] if large else [Point(1, 1), Point(4, 0)])
        for name in ("max_depth", "min_samples_leaf", "max_features"):
            self._climb(name)
        best = self._best()
        # Sharper cuts need fewer levels to do the same.
        self._attempt([best._replace(n_thresholds=1, max_depth=min(best.max_depth, 3 + large))])
        if self._best().n_thresholds:
            self._climb("max_depth")
        return self.results[self._best()].params

    def _climb(self, name: str) -> None:
        point = None
        while point != (point := self._best()):
            rung = getattr(point, name)
            self._attempt([point._replace(**{name: rung + step}) for step in (-1, 1)])

    def _best(self) -> Point:
        return min(
            self.results,
            key=lambda point: (
                self.results[point].loss * (1 + SHARPER_MUST_GAIN * point.n_thresholds)
            ),
        )

    def _attempt(self, wanted: list[Point]) -> None:
        inside = (Point(*np.clip(point, 0, self.tops).tolist()) for point in wanted)
        points = [point for point in dict.fromkeys(inside) if point not in self.results]
        jobs = [(self.settle(point), i) for point in points for i in range(len(self.folds))]
        losses = self.workers.map(lambda job: self._losses(*job), jobs)
        curves = np.reshape(losses, (len(points), len(self.folds), len(self.checkpoints)))
        for point, curve in zip(points, np.average(curves, 1, self.sizes), strict=True):
            params = self.settle(point)
            if self.params.learning_rate is None:
                first = np.argmax(curve <= curve.min() * (1 + TOLERANCE))
                least = LEAST_FREEDOM / max(expected_leaves(params, self.n) - 1, 1)
                rate = reached_rate(max(RAMP * self.checkpoints[first], least), self.rounds)
                params = params.but(learning_rate=round(float(rate), 1))
            self.results[point] = _Result(params, float(curve.min()))

    def _losses(self, params: Settled, index: int) -> np.ndarray:
        """One fold's held-out loss at each checkpoint."""
        fold, rng = self.folds[index], generator(params, Stream.TUNING, index)
        run = Run(self.sample.at(fold.rest), params, rng, self.workers.tick, fold.held)
        estimates, losses = [], np.full(len(self.checkpoints), np.inf)
        for i, rounds in enumerate(self.checkpoints):
            estimates.append(run.advance(rounds).estimates()[1])
            smoothed = np.mean(estimates[-WINDOW:], axis=0)
            each = row_losses(self.sample.y[fold.held], smoothed, params.loss)
            losses[i:] = self.sample.mean(each, fold.held)
            if rounds >= 40 and i - losses.argmin() >= 4:
                break
        return losses


def _for_all_rows(found: Settled, params: Params, growth: float, n: int) -> Settled:
    """Carry what suited the tuning rows over to `growth` times as many, within the budgets."""
    chosen: dict[str, Any] = found.given() | {"subsample": default_subsample(n)}
    if growth > 2 and found.max_depth > 1:
        drawn = growth * (params.subsample or chosen["subsample"]) / found.subsample
        chosen["max_depth"] = min(found.max_depth + round(0.6 * math.log2(drawn)), MOST_DEPTH)
    if growth > 4:
        # A small leaf of a small subsample is mostly noise, which 400 trees do not average out.
        chosen["min_samples_leaf"] = round(found.min_samples_leaf * growth / 4)
    chosen["n_estimators"] = default_trees(found.learning_rate, n, expected_leaves(found, n))
    if params.structure == "held_out":
        chosen["held_out_source"] = "boosting"
    settled = Settled(**chosen | params.given())
    if params.min_samples_leaf is None:
        settled = settled.but(
            min_samples_leaf=max(settled.min_samples_leaf, smallest_leaf(settled, n))
        )
    unset = params.snapshot_iteration is None and params.snapshot_threshold is None
    if params.structure == "snapshot" and unset:
        settled = settled.but(snapshot_iteration=settled.n_estimators // 2)
    return settled


def tune(
    sample: Sample, scheme: Scheme, params: Params, workers: Workers
) -> tuple[Settled, list[Trial]]:
    n = len(sample.rows)
    count = min(FOLDS, math.ceil(3000 / n) + (1000 <= n < 6000))
    count = scheme.fold_count(count, min(FOLDS, max(2, AFFORDABLE_ROWS // n)))
    folds = scheme.folds(count, generator(params, Stream.TUNING_FOLDS), MOST_ROWS)
    search = _Search(sample, params, folds, workers)
    workers.begin("tuning", 0.35, work=8 * len(folds) * search.n * search.rounds)
    found = search.run()
    trials = [
        Trial(
            params=result.params.model_dump(include={*LADDERS, "learning_rate"}), loss=result.loss
        )
        for result in search.results.values()
    ]
    return _for_all_rows(found, params, n / search.n, n), trials
