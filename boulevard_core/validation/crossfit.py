"""The fits that calibration learns from, and the out-of-sample errors that they give.

Each fold holds some rows out, and fits on the rest and on each half of the rest. The two halves
are independent samples, so their disagreement on the held rows is a reproduction in small.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from boulevard_core.boosting.losses import row_losses
from boulevard_core.boosting.run import Fit, Run
from boulevard_core.boosting.sample import Sample
from boulevard_core.params import Settled
from boulevard_core.reports import LossCurve
from boulevard_core.seeds import Stream, generator
from boulevard_core.validation.folds import FOLDS, Fold, make_folds
from boulevard_core.workers import Workers

ENOUGH_HELD_ROWS = 2400


@dataclass(frozen=True)
class FoldFits:
    fold: Fold
    rest: Fit
    halves: tuple[Fit, Fit]


@dataclass(frozen=True)
class CrossFit:
    sample: Sample
    params: Settled
    full: Fit
    folds: list[FoldFits]
    loss: LossCurve

    @cached_property
    def held(self) -> np.ndarray:
        """The held rows of every fold in turn. On a small table each row is held twice."""
        return np.concatenate([fits.fold.held for fits in self.folds])

    @cached_property
    def held_estimates(self) -> np.ndarray:
        return np.concatenate([fits.rest.watched for fits in self.folds])

    @cached_property
    def distinct_held(self) -> int:
        return len(np.unique(self.held))

    @property
    def doublings_from_rest(self) -> float:
        """How much larger the table is than what a fold leaves of it."""
        return math.log2(len(self.sample.rows) / len(self.folds[0].fold.rest))

    @cached_property
    def learning(self) -> float:
        """The held-out error of the fits on all the rest, over that of the fits on half of it."""
        y = self.sample.y[self.held]
        halves = [
            np.concatenate([f.halves[i].watched[: len(f.fold.held)] for f in self.folds])
            for i in (0, 1)
        ]
        larger = np.abs(y - np.array(halves)).mean()
        ratio = np.abs(y - self.held_estimates).mean() / larger if larger else 1.0
        return float(np.clip(ratio, 0.5, 1.0))

    @cached_property
    def residuals(self) -> np.ndarray:
        """An out-of-sample residual for every row: from the other half, if it was never held."""
        y, first = self.sample.y, self.folds[0]
        residuals = np.zeros(len(y))
        for fit, other in zip(first.halves, reversed(first.fold.halves), strict=True):
            if len(estimates := fit.watched[len(first.fold.held) :]):
                residuals[other] = self.learning * (y[other] - estimates)
        residuals[self.held] = y[self.held] - self.held_estimates
        return residuals


def _fold_count(n: int) -> int:
    if n <= 500:
        return 2 * FOLDS
    return min(FOLDS, math.ceil(ENOUGH_HELD_ROWS * FOLDS / n))


def _record_losses(run: Run, y: np.ndarray, held: np.ndarray, params: Settled) -> LossCurve:
    curve = LossCurve(iteration=[], training=[], held_out=[])
    for rounds in np.unique(np.geomspace(1, params.n_estimators, 30).round().astype(int)):
        fitted, watched = run.advance(rounds).estimates()
        curve.iteration.append(int(rounds))
        curve.training.append(float(row_losses(y[run.rows], fitted, params.loss).mean()))
        curve.held_out.append(float(row_losses(y[held], watched, params.loss).mean()))
    return curve


def cross_fit(sample: Sample, groups: np.ndarray, params: Settled, workers: Workers) -> CrossFit:
    n = len(sample.rows)
    folds = make_folds(groups, _fold_count(n), generator(params, Stream.FOLDS))
    all_held = sum(len(fold.held) for fold in folds) >= n
    curves = []

    def fit_full() -> Fit:
        return Run(sample, params, generator(params, Stream.MODEL), workers.tick).finish()

    def fit_part(index: int, part: int) -> Fit:
        fold, rng = folds[index], generator(params, Stream.FOLD_FITS, index, part)
        rows, watched = (*fold.halves, fold.rest)[part], fold.held
        if index == 0 and part < 2 and not all_held:
            watched = np.concatenate([watched, fold.halves[1 - part]])
        run = Run(sample.at(rows), params, rng, workers.tick, watched)
        if index == 0 and part == 2:
            curves.append(_record_losses(run, sample.y, fold.held, params))
        return run.finish()

    rows = n + sum(2 * len(fold.rest) for fold in folds)
    workers.begin("boosting", 0.8, work=rows * params.n_estimators)
    # The longest first, so that the threads finish together.
    jobs: list[Callable[[], Fit]] = [fit_full]
    jobs += [partial(fit_part, i, part) for part in (2, 0, 1) for i in range(len(folds))]
    full, *fits = workers.map(lambda job: job(), jobs)
    k = len(folds)
    done = [FoldFits(fold, fits[i], (fits[k + i], fits[2 * k + i])) for i, fold in enumerate(folds)]
    return CrossFit(sample, params, full, done, curves[0])
