"""Choosing the parameters that were left out, on held-out rows."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from boulevard_core.boosting.losses import root_mean_square, row_losses
from boulevard_core.boosting.run import Run
from boulevard_core.boosting.sample import Sample
from boulevard_core.boosting.structures import RAMP, reached_rate, subsample_size
from boulevard_core.compiled.symmetric import SYMMETRIC_DEPTH
from boulevard_core.params import Params, Settled
from boulevard_core.reports import Trial
from boulevard_core.seeds import Stream, generator
from boulevard_core.validation.budget import (
    MOST_DEPTH,
    MOST_TREES,
    TREES_A_RATE,
    default_subsample,
    default_trees,
    expected_leaves,
    most_trees,
    smallest_leaf,
)
from boulevard_core.validation.folds import FOLDS, Fold
from boulevard_core.validation.schemes import Scheme
from boulevard_core.workers import Workers

MOST_ROWS = 16_000
AFFORDABLE_ROWS = 30_000
ROUNDS = 300
STRIDE = 2 ** (1 / 3)
"""From one checkpoint to the next."""

WINDOW = 3
"""Estimates are averaged over this many checkpoints, since a young ensemble is noisy."""

HARMLESS = 0.03
TOLERANCE = 0.004
"""The smallest λ within this of the best loss is taken: later checkpoints gain from age alone."""

LEAST_FREEDOM = 8.0
"""λ times a tree's splits is at least this. The error of a stiffer model is nearly one number, so
its intervals hold everywhere or nowhere. On pure noise the floor costs about 0.1% in RMSE."""

SHARPER_MUST_GAIN = 0.03
"""More thresholds cost time and make estimates less stable, so they must lower the loss by this."""

DOUBT, DOUBT_IF_FALLING = 0.2, 1.7
"""A trial replaces the best so far if it is ahead by this many standard errors. Where the loss is
still falling, a short run says less about a long one."""

STILL_FALLING = 0.08
"""If the loss fell by this share over the last half of a run, a longer one looks for λ."""

MOST_COPIED = 0.1
"""Where rows have copies, some new rows will be copies too. More may be an accident of export."""

LADDERS: dict[str, list[Any]] = {
    "max_depth": [1, 2, 3, 5, 8, MOST_DEPTH],
    "min_samples_leaf": [1, 10, 40, 150, 500, 1500],
    "max_features": [1.0, 0.5],
    "n_thresholds": [1, 5],
    "symmetric": [None, 0.5, 1.0],
}
FREE, HALF, ALL = range(3)
MIXED = 0.75
"""The share of symmetric trees beside ones of any depth. A few of those find what is local."""


class Point(NamedTuple):
    """A rung of each ladder, counted from 0."""

    max_depth: int = 0
    min_samples_leaf: int = 0
    max_features: int = 0
    n_thresholds: int = 0
    symmetric: int = 0


@dataclass(frozen=True)
class _Result:
    params: Settled
    loss: float
    each: np.ndarray
    """The part of each held row in that loss."""
    fall: float
    """The share by which the loss fell over the last half of the run."""


class _Search:
    """Hill climbing, one ladder after another. Each step tries its neighbours side by side."""

    def __init__(
        self, sample: Sample, params: Params, folds: list[Fold], copied: float, workers: Workers
    ) -> None:
        """`copied` is the chance that a new row is a copy of one that was fitted."""
        self.copied = copied
        self.sample, self.params, self.folds, self.workers = sample, params, folds, workers
        self.results: dict[Point, _Result] = {}
        self.best = Point()
        self.n = max(len(fold.rest) for fold in folds)
        held = np.concatenate([fold.held for fold in folds])
        masses = np.ones(len(held)) if sample.weights is None else sample.weights[held]
        self.shares = masses / masses.sum()
        self.rounds = min(params.n_estimators or ROUNDS, ROUNDS)

        share = params.subsample or default_subsample(params, self.n)
        largest_leaf = max(2, subsample_size(share, self.n) / 3)
        self.fixed = {"subsample": share, "learning_rate": RAMP * MOST_TREES} | params.given()
        self.ladders = dict(LADDERS)
        self.ladders["min_samples_leaf"] = [
            size for size in LADDERS["min_samples_leaf"] if size <= largest_leaf
        ]
        if params.structure == "random":
            self.ladders |= {"max_depth": [MOST_DEPTH], "max_features": [1.0]}
        if params.structure == "random" or params.splitter == "best" or params.max_depth:
            self.ladders |= {"n_thresholds": [1], "symmetric": [None]}
        for name in self.ladders.keys() & self.fixed.keys():
            self.ladders[name] = [self.fixed[name]]
        self.tops = [len(rungs) - 1 for rungs in self.ladders.values()]

    def settle(self, point: Point) -> Settled:
        rungs = {
            name: ladder[i] for (name, ladder), i in zip(self.ladders.items(), point, strict=True)
        }
        if rungs["max_depth"] == MOST_DEPTH and self.params.symmetric is None:
            rungs["symmetric"] = rungs["symmetric"] and MIXED
        if rungs["symmetric"] in (None, MIXED) and self.params.min_samples_leaf is None:
            rungs["min_samples_leaf"] = max(rungs["min_samples_leaf"], 2)
        return Settled(**self.fixed | rungs | {"n_estimators": self.rounds})

    def run(self, n: int) -> Settled:
        """For a table of n rows."""
        if not any(self.tops) and self.params.learning_rate is not None:
            return self.settle(self.best)
        # From the middle and near both ends, since the loss can have a valley at either.
        mixed = Point(3, max_features=1, n_thresholds=1, symmetric=HALF)
        self._attempt([mixed, *(Point(depth, symmetric=ALL) for depth in (5, 4, 1))])
        self._climb("max_depth")
        best, large = self.best, int(self.n > 5000)
        others = [best._replace(n_thresholds=1 - best.n_thresholds)]
        if large:
            # A free tree spends its splits where it likes, so larger leaves must restrain it.
            others.append(Point(min(best.max_depth + 1, 4), 2, n_thresholds=1))
        others.append(best._replace(max_features=0, symmetric=ALL))
        if np.diff(self.sample.numbers.level_starts).max() > 2:
            # Categories that differ in more than their means each need cuts of their own.
            others.append(Point(3 + large))
        self._attempt(others)
        self._climb("min_samples_leaf")
        if not self.tops[0]:  # a given depth leaves the time for it
            self._climb("max_features")
        found = self.results[self.best]
        longest = int(most_trees(n, expected_leaves(found.params, n)) / TREES_A_RATE / RAMP)
        unset = self.params.learning_rate is None and self.params.n_estimators is None
        if unset and found.fall > STILL_FALLING and longest > 1.3 * self.rounds:
            [self.results[self.best]] = self._results(
                [self.settle(self.best).but(n_estimators=longest)]
            )
        return self.results[self.best].params

    def _climb(self, name: str) -> None:
        point = None
        while point != (point := self.best):
            rung = getattr(point, name)
            alike = (p for p in self.results if bool(p.symmetric) == bool(point.symmetric))
            seen = {getattr(p, name) for p in alike}
            self._attempt(
                [point._replace(**{name: to}) for to in sorted({rung - 1, rung + 1} - seen)]
            )

    def _beats_best(self, point: Point) -> bool:
        new, old = (
            self.results[each].each * (1 + SHARPER_MUST_GAIN * each.n_thresholds)
            for each in (point, self.best)
        )
        gains = old - new
        doubt = DOUBT_IF_FALLING if self.results[self.best].fall > STILL_FALLING / 2 else DOUBT
        spread = root_mean_square(gains - gains.mean())  # `std` would square the squares of y
        return bool(gains.sum() > doubt * spread * math.sqrt(len(gains)))

    def _attempt(self, wanted: list[Point]) -> None:
        inside = (Point(*np.clip(point, 0, self.tops).tolist()) for point in wanted)
        points = [point for point in dict.fromkeys(inside) if point not in self.results]
        for point, result in zip(points, self._results([*map(self.settle, points)]), strict=True):
            self.results[point] = result
            if len(self.results) == 1 or self._beats_best(point):
                self.best = point

    def _checkpoints(self, params: Settled) -> np.ndarray:
        """One ramped run passes through every λ."""
        rounds = params.n_estimators
        if self.params.learning_rate is not None:
            return np.array([rounds])
        count = 1 + round(math.log(max(rounds / 3, 1), STRIDE))
        return np.unique(np.geomspace(rounds, min(3, rounds), count).round().astype(int))

    def _results(self, trials: list[Settled]) -> list[_Result]:
        jobs = [(params, i) for params in trials for i in range(len(self.folds))]
        losses = iter(self.workers.map(lambda job: self._losses(*job), jobs))
        return [
            self._result(params, np.hstack([next(losses) for _ in self.folds]) * self.shares)
            for params in trials
        ]

    def _result(self, params: Settled, each: np.ndarray) -> _Result:
        curve, checkpoints = each.sum(axis=1), self._checkpoints(params)
        if self.params.learning_rate is None:
            first = np.argmax(curve <= curve.min() * (1 + TOLERANCE))
            if params.n_estimators > ROUNDS:
                # With so little noise, all the rows will bear a weaker penalty than a fold's did.
                harmless = np.flatnonzero(curve <= curve.min() * (1 + HARMLESS))
                first = min(harmless[-1], curve.argmin() + 4)
            least = LEAST_FREEDOM / max(expected_leaves(params, self.n) - 1, 1)
            rate = reached_rate(max(RAMP * checkpoints[first], least), params.n_estimators)
            params = params.but(learning_rate=round(float(rate), 1))
        halfway = curve[np.searchsorted(checkpoints, 0.49 * params.n_estimators)]
        fall = 1 - curve[-1] / halfway if halfway else 0.0
        return _Result(params, float(curve.min()), each[curve.argmin()], fall)

    def _losses(self, params: Settled, index: int) -> np.ndarray:
        """[checkpoint, held row], for one fold."""
        fold, rng = self.folds[index], generator(params, Stream.TUNING, index)
        run = Run(self.sample.at(fold.rest), params, rng, self.workers.tick, fold.held)
        y, means = self.sample.y[fold.held], []
        estimates: list[np.ndarray] = []
        checkpoints = self._checkpoints(params)
        losses = np.empty((len(checkpoints), len(y)))
        for i, rounds in enumerate(checkpoints):
            fitted, watched = run.advance(rounds).estimates()
            estimates = [*estimates[1 - WINDOW :], watched]
            each = row_losses(y, np.add.reduce(estimates) / len(estimates), params.loss)
            if self.copied:
                own = row_losses(self.sample.y[run.rows], fitted, params.loss)
                each += self.copied * (self.sample.mean(own, run.rows) - each)
            losses[i:] = each
            means.append(self.sample.mean(each, fold.held))
            if rounds >= 40 and i - np.argmin(means) >= 4:
                break
        return losses


def _for_all_rows(found: Settled, params: Params, growth: float, n: int) -> Settled:
    """Carry what suited the tuning rows over to `growth` times as many, within the budgets."""
    leaves = expected_leaves(found, n)
    chosen: dict[str, Any] = found.given() | {"subsample": default_subsample(params, n)}
    drawn = growth * (params.subsample or chosen["subsample"]) / found.subsample
    if growth > 2 and found.max_depth > 1:
        deepest = SYMMETRIC_DEPTH if found.symmetric == 1 else MOST_DEPTH
        chosen["max_depth"] = min(found.max_depth + round(0.6 * math.log2(max(drawn, 1))), deepest)
    if growth > 2 and params.learning_rate is None:
        most = (params.n_estimators or most_trees(n, leaves)) / TREES_A_RATE
        grown = min(found.learning_rate * math.sqrt(growth / 2), most)
        chosen["learning_rate"] = round(max(grown, found.learning_rate), 1)
    if growth > 4:
        # A small leaf of a small subsample is mostly noise, which 400 trees do not average out.
        chosen["min_samples_leaf"] = round(max(found.min_samples_leaf, 2) * growth / 4)
    chosen["n_estimators"] = default_trees(chosen["learning_rate"], n, leaves)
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
    search = _Search(sample, params, folds, min(scheme.copied, MOST_COPIED), workers)
    workers.begin("tuning", 0.35, work=8 * len(folds) * search.n * search.rounds)
    found = search.run(n)
    trials = [
        Trial(
            params=result.params.model_dump(include={*LADDERS, "learning_rate"}), loss=result.loss
        )
        for result in search.results.values()
    ]
    return _for_all_rows(found, params, n / search.n, n), trials
