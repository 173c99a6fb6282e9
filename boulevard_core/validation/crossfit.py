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
from boulevard_core.validation.evidence import effective_rows
from boulevard_core.validation.folds import FOLDS, Fold
from boulevard_core.validation.schemes import Scheme
from boulevard_core.workers import Workers

ENOUGH_HELD_ROWS = 2400
AFFORDABLE_ROWS = 100_000
"""Folds times rows, where dependence calls for more folds."""


@dataclass(frozen=True)
class FoldFits:
    fold: Fold
    rest: Fit
    halves: tuple[Fit, Fit]

    @property
    def estimates(self) -> np.ndarray:
        """Of the held rows, by the fit on the rest."""
        return self.rest.watched[: len(self.fold.held)]


@dataclass(frozen=True)
class CrossFit:
    sample: Sample
    scheme: Scheme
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
        return np.concatenate([fits.estimates for fits in self.folds])

    @cached_property
    def distinct_held(self) -> int:
        return len(np.unique(self.held))

    def worth(self, *values: np.ndarray) -> float:
        """How many independent rows the held ones amount to, for a mean of such values."""
        return effective_rows(values, self.held, self.sample.weights, self.scheme.clusterings)

    @property
    def doublings_from_rest(self) -> float:
        """How much larger the table is than what a fold leaves of it."""
        left = np.mean([len(fits.fold.rest) for fits in self.folds])
        return math.log2(len(self.sample.rows) / left)

    @cached_property
    def learning(self) -> float:
        """The held-out error of the fits on all the rest, over that of the fits on half of it."""
        y = self.sample.y[self.held]
        halves = [
            np.concatenate([f.halves[i].watched[: len(f.fold.held)] for f in self.folds])
            for i in (0, 1)
        ]
        larger = self.sample.mean(np.abs(y - np.array(halves)).mean(axis=0), self.held)
        smaller = self.sample.mean(np.abs(y - self.held_estimates), self.held)
        return float(np.clip(smaller / larger, 0.5, 1.0)) if larger else 1.0

    @cached_property
    def estimates(self) -> np.ndarray:
        """Out of sample, for every row: by the other half, if the row was never held."""
        first, estimates = self.folds[0], self.sample.y.copy()
        unseen = _unseen(first.fold, len(estimates))
        for fit, rows in zip((*first.halves, first.rest), unseen, strict=True):
            if len(found := fit.watched[len(first.fold.held) :]):
                estimates[rows] = found
        estimates[self.held] = self.held_estimates
        return estimates

    @cached_property
    def residuals(self) -> np.ndarray:
        """Of `estimates`, with those of the halves brought to the size of the others."""
        residuals = self.learning * (self.sample.y - self.estimates)
        residuals[self.held] = self.sample.y[self.held] - self.held_estimates
        return residuals


def _unseen(fold: Fold, n: int) -> list[np.ndarray]:
    """For each half and for the rest, other rows that a fit on it can judge."""
    outside = np.ones(n, bool)
    outside[fold.held] = outside[fold.rest] = False
    return [fold.halves[1], fold.halves[0], np.flatnonzero(outside)]


def _fold_count(n: int) -> int:
    if n <= 500:
        return 2 * FOLDS
    return min(FOLDS, math.ceil(ENOUGH_HELD_ROWS * FOLDS / n))


def _record_losses(run: Run, sample: Sample, held: np.ndarray, params: Settled) -> LossCurve:
    def loss(estimates: np.ndarray, rows: np.ndarray) -> float:
        return sample.mean(row_losses(sample.y[rows], estimates, params.loss), rows)

    curve = LossCurve(iteration=[], training=[], held_out=[])
    for rounds in np.unique(np.geomspace(1, params.n_estimators, 30).round().astype(int)):
        fitted, watched = run.advance(rounds).estimates()
        curve.iteration.append(int(rounds))
        curve.training.append(loss(fitted, run.rows))
        curve.held_out.append(loss(watched[: len(held)], held))
    return curve


def cross_fit(sample: Sample, scheme: Scheme, params: Settled, workers: Workers) -> CrossFit:
    n = len(sample.rows)
    count = scheme.fold_count(_fold_count(n), max(2, AFFORDABLE_ROWS // n))
    folds = scheme.folds(count, generator(params, Stream.FOLDS))
    all_held = len(np.unique(np.concatenate([fold.held for fold in folds]))) == n
    curves = []

    def fit_full() -> Fit:
        return Run(sample, params, generator(params, Stream.MODEL), workers.tick).finish()

    def fit_part(index: int, part: int) -> Fit:
        fold, rng = folds[index], generator(params, Stream.FOLD_FITS, index, part)
        rows, watched = (*fold.halves, fold.rest)[part], fold.held
        if index == 0 and not all_held:
            watched = np.concatenate([watched, _unseen(fold, n)[part]])
        run = Run(sample.at(rows), params, rng, workers.tick, watched)
        if index == 0 and part == 2:
            curves.append(_record_losses(run, sample, fold.held, params))
        return run.finish()

    rows = n + sum(2 * len(fold.rest) for fold in folds)
    workers.begin("boosting", 0.8, work=rows * params.n_estimators)
    # The longest first, so that the threads finish together.
    jobs: list[Callable[[], Fit]] = [fit_full]
    jobs += [partial(fit_part, i, part) for part in (2, 0, 1) for i in range(len(folds))]
    full, *fits = workers.map(lambda job: job(), jobs)
    k = len(folds)
    done = [FoldFits(fold, fits[i], (fits[k + i], fits[2 * k + i])) for i, fold in enumerate(folds)]
    return CrossFit(sample, scheme, params, full, done, curves[0])
