"""One shape of tree on the tuning folds. A ramped run passes through every λ."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from boulevard_core.boosting.run import Run
from boulevard_core.boosting.sample import Sample
from boulevard_core.boosting.structures import RAMP, reached_rate
from boulevard_core.evidence import renumbered
from boulevard_core.params import Params, Settled
from boulevard_core.rows import Rows
from boulevard_core.seeds import Stream, generator
from boulevard_core.validation.budget import expected_leaves
from boulevard_core.validation.folds import FOLDS, Fold, fold_count, make_folds
from boulevard_core.validation.ladders import ROUNDS
from boulevard_core.workers import Workers

T = TypeVar("T")

STRIDE = 2 ** (1 / 3)
"""From one checkpoint to the next."""

WINDOW = 3
"""Estimates are averaged over this many checkpoints, since a young ensemble is noisy."""

TOLERANCE = 0.004
"""The smallest λ within this of the best loss is taken: later checkpoints gain from age alone."""

HARMLESS = 0.03
"""After a long run there is so little noise that all the rows will bear a larger λ than a fold's
did. It goes on while the loss is within this of the best."""

LEAST_FREEDOM = 8.0
"""λ times a tree's splits is at least this. The error of a stiffer model is nearly one number, so
its intervals hold everywhere or nowhere. On pure noise the floor costs about 0.1% in RMSE."""

MOST_COPIED = 0.1
"""Where rows have copies, some new rows will be copies too. More may be an accident of export."""

SHARPER_MUST_GAIN = 0.01
"""More thresholds cost time and make estimates less stable, so they must lower the loss by this."""

YOUNG, SETTLING_ROUNDS = 12, 40
"""Steps on a curved link are short, so a run of fewer trees is still far from the limit at its λ.
Deep trees would seem harmless, and then drive the rates of rows with no event toward 0."""

KEPT_SCORES = 200
AFFORDABLE_ROWS = 30_000
SIZES = {0: 16_000, 60_000: 80_000, 700_000: 250_000}
"""From so many rows, tuning goes on with a sample of so many."""


def sizes_for(rows: Rows) -> list[int]:
    return [size for least, size in SIZES.items() if rows.information >= least]


def tuning_folds(rows: Rows, given: Params, size: int = SIZES[0]) -> list[Fold]:
    rng = generator(given, Stream.TUNING_FOLDS)
    if size > SIZES[0]:
        return make_folds(rows, 1 + rows.timed, rng, size, most_held=size)
    count = min(FOLDS, math.ceil(3000 / rows.information) + (1000 <= rows.information < 6000))
    count = fold_count(rows, count, min(FOLDS, max(2, AFFORDABLE_ROWS // len(rows))))
    return make_folds(rows, count, rng, size)


@dataclass(frozen=True)
class TrialRun:
    params: Settled
    checkpoints: np.ndarray
    losses: np.ndarray
    """[checkpoint, held row]: each row's part in the mean loss."""
    scores: np.ndarray
    """[checkpoint, some held rows]."""
    least_rate: float | None
    """None if λ was given."""
    estimates: np.ndarray
    """Of all held rows, at the checkpoint that is chosen."""

    @property
    def handicap(self) -> float:
        return 1 + SHARPER_MUST_GAIN * (self.params.n_thresholds > 1)

    @cached_property
    def place(self) -> int:
        return self.rate_for(self.curve)[1]

    @property
    def chosen(self) -> Settled:
        return self.params.but(learning_rate=self.rate_for(self.curve)[0])

    @cached_property
    def curve(self) -> np.ndarray:
        return self.losses.sum(axis=1)

    @property
    def fall(self) -> float:
        """The share by which the loss fell over the last half of the run."""
        halfway = self.curve[np.searchsorted(self.checkpoints, 0.49 * self.params.n_estimators)]
        return 1 - self.curve[-1] / halfway if halfway else 0.0

    def rate_for(self, curve: np.ndarray) -> tuple[float, int]:
        """The λ that this curve of losses calls for, and its checkpoint."""
        if self.least_rate is None:
            return self.params.learning_rate, 0
        best, rounds = int(curve.argmin()), self.params.n_estimators
        place = int(np.argmax(curve <= curve[best] + abs(curve[best]) * TOLERANCE))
        if rounds > ROUNDS:
            harmless = np.flatnonzero(curve <= curve[best] + abs(curve[best]) * HARMLESS)
            place = min(harmless[-1], best + 4)
        rate = reached_rate(max(RAMP * self.checkpoints[place], self.least_rate), rounds)
        place = min(int(np.searchsorted(RAMP * self.checkpoints, 0.999 * rate)), len(curve) - 1)
        return round(float(rate), 1), place


class Trials:
    def __init__(self, sample: Sample, given: Params, folds: list[Fold], workers: Workers) -> None:
        self.sample, self.given, self._folds, self._workers = sample, given, folds, workers
        self.n = max(len(fold.rest) for fold in folds)
        self.information = max(fold.rest.information for fold in folds)
        self.work = sum(len(fold.rest) for fold in folds)
        self.y, weights, units = (
            np.concatenate([getattr(fold.held, name) for fold in folds])
            for name in ("y", "weights", "units")
        )
        self.shares, self.units = weights / weights.sum(), renumbered(units)
        self.evidence = sum(fold.held.information for fold in folds)

    def run(self, shapes: list[Settled]) -> list[TrialRun]:
        runs = [*map(self._run_of, shapes, self._each(self._follow, shapes))]
        if self.given.learning_rate or not self.given.family.has_events:
            return runs
        young = [i for i, run in enumerate(runs) if run.checkpoints[run.place] < YOUNG]
        limits = [runs[i].chosen.but(n_estimators=SETTLING_ROUNDS) for i in young]
        for i, folds in zip(young, self._each(self._settle, limits), strict=True):
            losses, estimates = map(np.hstack, zip(*folds, strict=True))
            run = runs[i]
            # The whole curve moves, so that its λ stays the one that was checked.
            moved = run.losses + losses * self.shares - run.losses[run.place]
            runs[i] = replace(run, losses=moved, estimates=estimates)
        return runs

    def _each(self, work: Callable[[Settled, int], T], shapes: list[Settled]) -> list[list[T]]:
        """[shape, fold]"""
        jobs = [(params, i) for params in shapes for i in range(len(self._folds))]
        found = iter(self._workers.map(lambda job: work(*job), jobs))
        return [[next(found) for _ in self._folds] for _ in shapes]

    def _run_of(
        self, params: Settled, folds: list[tuple[np.ndarray, list[np.ndarray]]]
    ) -> TrialRun:
        losses, estimates = zip(*folds, strict=True)
        least = LEAST_FREEDOM / max(expected_leaves(params, self.n) - 1, 1)
        some = np.hstack([[each.ravel()[:KEPT_SCORES] for each in own] for own in estimates])
        run = TrialRun(
            params, self._checkpoints(params.n_estimators), np.hstack(losses) * self.shares,
            params.family.link.score(some), None if self.given.learning_rate else least, some,
        )  # fmt: skip
        return replace(run, estimates=np.hstack([own[run.place] for own in estimates]))

    def blank_loss(self) -> float:
        """That of no trees."""
        family = self.given.family
        each = (family.start(f.rest)(np.zeros(len(f.held)), f.held.offset) for f in self._folds)
        return float(self.shares @ family.deviance(self.y, np.hstack([*each])))

    def _checkpoints(self, rounds: int) -> np.ndarray:
        if self.given.learning_rate is not None:
            return np.array([rounds])
        count = 1 + round(math.log(max(rounds / 3, 1), STRIDE))
        return np.unique(np.geomspace(rounds, min(3, rounds), count).round().astype(int))

    def _start(self, params: Settled, index: int) -> Run:
        fold, rng = self._folds[index], generator(params, Stream.TUNING, index)
        return Run(self.sample.at(fold.rest), params, rng, self._workers.tick, fold.held)

    def _losses(self, run: Run, held: Rows, estimates: np.ndarray) -> np.ndarray:
        deviance = self.given.family.deviance
        each = deviance(held.y, estimates)
        if copied := min(self.sample.rows.copied_share, MOST_COPIED):
            each += copied * (run.rows.mean(deviance(run.rows.y, run.fitted())) - each)
        return each

    def _settle(self, params: Settled, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One fold's losses and estimates, at the end of a run."""
        run = self._start(params, index).advance()
        estimates = run.watched()
        return self._losses(run, self._folds[index].held, estimates), estimates

    def _follow(self, params: Settled, index: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The same at each checkpoint."""
        run, held = self._start(params, index), self._folds[index].held
        checkpoints = self._checkpoints(params.n_estimators)
        losses, kept = np.empty((len(checkpoints), len(held))), list[np.ndarray]()
        recent: list[np.ndarray] = []
        means = []
        for i, rounds in enumerate(checkpoints):
            recent = [*recent[1 - WINDOW :], run.advance(rounds).watched()]
            estimates = np.add.reduce(recent) / len(recent)
            each = self._losses(run, held, estimates)
            losses[i:], kept[i:] = each, [estimates] * (len(checkpoints) - i)
            means.append(held.mean(each))
            if rounds >= 40 and i - np.argmin(means) >= 4:
                break
        return losses, kept
