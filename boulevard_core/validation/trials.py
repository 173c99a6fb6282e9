"""One shape of tree on the tuning folds. A ramped run passes through every λ."""

import math
from dataclasses import dataclass
from functools import cached_property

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

KEPT_SCORES = 200
MOST_ROWS, AFFORDABLE_ROWS = 16_000, 30_000


def tuning_folds(rows: Rows, given: Params) -> list[Fold]:
    count = min(FOLDS, math.ceil(3000 / rows.information) + (1000 <= rows.information < 6000))
    count = fold_count(rows, count, min(FOLDS, max(2, AFFORDABLE_ROWS // len(rows))))
    return make_folds(rows, count, generator(given, Stream.TUNING_FOLDS), MOST_ROWS)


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

    @cached_property
    def curve(self) -> np.ndarray:
        return self.losses.sum(axis=1)

    @property
    def fall(self) -> float:
        """The share by which the loss fell over the last half of the run."""
        halfway = self.curve[np.searchsorted(self.checkpoints, 0.49 * self.params.n_estimators)]
        return 1 - self.curve[-1] / halfway if halfway else 0.0

    def choice(self, curve: np.ndarray) -> tuple[Settled, int]:
        """The parameters that this curve of losses calls for, and their checkpoint."""
        if self.least_rate is None:
            return self.params, 0
        best, rounds = int(curve.argmin()), self.params.n_estimators
        place = int(np.argmax(curve <= curve[best] + abs(curve[best]) * TOLERANCE))
        if rounds > ROUNDS:
            harmless = np.flatnonzero(curve <= curve[best] + abs(curve[best]) * HARMLESS)
            place = min(harmless[-1], best + 4)
        rate = reached_rate(max(RAMP * self.checkpoints[place], self.least_rate), rounds)
        place = min(int(np.searchsorted(RAMP * self.checkpoints, 0.999 * rate)), len(curve) - 1)
        return self.params.but(learning_rate=round(float(rate), 1)), place


class Trials:
    def __init__(
        self,
        sample: Sample,
        given: Params,
        folds: list[Fold],
        workers: Workers,
        kept: int = KEPT_SCORES,
    ) -> None:
        """`kept` is the most scores of a fold's held rows that a run keeps."""
        self._kept = kept
        self.sample, self.given, self._folds, self._workers = sample, given, folds, workers
        self.n = max(len(fold.rest) for fold in folds)
        weights = np.concatenate([fold.held.weights for fold in folds])
        self._shares = weights / weights.sum()
        self.units = renumbered(np.concatenate([fold.held.units for fold in folds]))

    def run(self, shapes: list[Settled]) -> list[TrialRun]:
        jobs = [(params, i) for params in shapes for i in range(len(self._folds))]
        found, outcomes = iter(self._workers.map(lambda job: self._follow(*job), jobs)), []
        for params in shapes:
            losses, scores = map(np.hstack, zip(*(next(found) for _ in self._folds), strict=True))
            least = LEAST_FREEDOM / max(expected_leaves(params, self.n) - 1, 1)
            rest = losses * self._shares, scores, None if self.given.learning_rate else least
            outcomes.append(TrialRun(params, self._checkpoints(params.n_estimators), *rest))
        return outcomes

    def _checkpoints(self, rounds: int) -> np.ndarray:
        if self.given.learning_rate is not None:
            return np.array([rounds])
        count = 1 + round(math.log(max(rounds / 3, 1), STRIDE))
        return np.unique(np.geomspace(rounds, min(3, rounds), count).round().astype(int))

    def _follow(self, params: Settled, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One fold's part of an outcome's losses and scores."""
        fold = self._folds[index]
        rng = generator(params, Stream.TUNING, index)
        family = params.family
        run = Run(self.sample.at(fold.rest), params, rng, self._workers.tick, fold.held)
        copied = min(self.sample.rows.copied_share, MOST_COPIED)
        checkpoints, kept = self._checkpoints(params.n_estimators), min(self._kept, len(fold.held))
        losses, scores = (np.empty((len(checkpoints), n)) for n in (len(fold.held), kept))
        recent: list[np.ndarray] = []
        means = []
        for i, rounds in enumerate(checkpoints):
            recent = [*recent[1 - WINDOW :], run.advance(rounds).watched()]
            estimates = np.add.reduce(recent) / len(recent)
            each = family.deviance(fold.held.y, estimates)
            if copied:
                each += copied * (run.rows.mean(family.deviance(run.rows.y, run.fitted())) - each)
            losses[i:], scores[i:] = each, family.link.score(estimates).ravel()[:kept]
            means.append(fold.held.mean(each))
            if rounds >= 40 and i - np.argmin(means) >= 4:
                break
        return losses, scores
