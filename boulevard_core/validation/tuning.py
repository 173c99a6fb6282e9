"""Choosing the parameters that were left out, on held-out rows."""

import math

import numpy as np

from boulevard_core.boosting.sample import Sample
from boulevard_core.boosting.structures import RAMP
from boulevard_core.evidence import root_mean_square
from boulevard_core.params import Params, Settled
from boulevard_core.reports import Trial
from boulevard_core.seeds import Stream, generator
from boulevard_core.validation import budget
from boulevard_core.validation.ladders import LADDERS, MIDDLE, Ladders, Point
from boulevard_core.validation.trials import TrialRun, Trials, tuning_folds
from boulevard_core.workers import Workers

SHARPER_MUST_GAIN = 0.03
"""More thresholds cost time and make estimates less stable, so they must lower the loss by this."""

DOUBT, DOUBT_IF_FALLING = 0.2, 1.7
"""A trial replaces the best so far if it is ahead by this many standard errors. Where the loss is
still falling, a short run says less about a long one."""

STILL_FALLING = 0.08
"""If the loss fell by this share over the last half of a run, a longer one looks for λ."""

RESAMPLES = 60


def _handicap(point: Point) -> float:
    return 1 + SHARPER_MUST_GAIN * point.n_thresholds


class Tuning:
    """Hill climbing, one ladder after another. Each step tries its neighbours side by side."""

    def __init__(self, sample: Sample, given: Params, workers: Workers) -> None:
        rows, self._given, self._n = sample.rows, given, len(sample.rows)
        self._rows, folds = rows, tuning_folds(rows, given)
        self._growth = rows.information / max(fold.rest.information for fold in folds)
        self._trials = Trials(sample, given, folds, workers)
        self._ladders = Ladders(given, self._trials.n)
        self._outcomes: dict[Point, TrialRun] = {}
        self._best = Point()
        workers.begin("tuning", 0.35, work=8 * len(folds) * self._trials.n * self._ladders.rounds)
        found = self._ladders.settle(self._best)
        if any(self._ladders.top) or given.learning_rate is None:
            best = self._search()
            found, _ = best.choice(best.curve)
        self.params = budget.for_all_rows(found, given, self._growth, self._rows)

    def report(self) -> list[Trial]:
        shown = {*LADDERS, "learning_rate"}
        return [
            Trial(
                params=each.choice(each.curve)[0].model_dump(include=shown), loss=each.curve.min()
            )
            for each in self._outcomes.values()
        ]

    def rivals(self, count: int) -> list[Settled]:
        """What tuning might have chosen on another sample, found by resampling the held units.

        They go from near the choice to far from it.
        """
        if not self._outcomes:
            return [self.params] * count
        units, rng = self._trials.units, generator(self._given, Stream.RIVALS)
        # With a variance of 2, as two samples differ twice as much as one does from the truth.
        weights = rng.gamma(0.5, 2, (units.max() + 1, RESAMPLES))[units]
        best = self._outcomes[self._best]
        own, usual = best.scores[best.choice(best.curve)[1]], best.losses[best.curve.argmin()]
        curves, losses = [], []
        for point, each in self._outcomes.items():
            # As differences from the choice, which the noise that all shapes share cannot move.
            curves.append(usual.sum() + (each.losses - usual) @ weights)
            passed_over = (
                _handicap(self._best) * best.curve.min() - _handicap(point) * each.curve.min()
            )
            losses.append(_handicap(point) * curves[-1].min(axis=0) + max(passed_over, 0.0))
        outcomes, drawn = list(self._outcomes.values()), []
        for draw, winner in enumerate(np.argmin(losses, axis=0)):
            params, place = outcomes[winner].choice(curves[winner][:, draw])
            drawn.append((root_mean_square(outcomes[winner].scores[place] - own), params))
        drawn.sort(key=lambda pair: pair[0])
        places = (np.arange(count) + 0.5 + 0.25 / count) * RESAMPLES / count  # a lone one lies far
        chosen = (drawn[int(place)][1] for place in places)
        return [budget.for_all_rows(each, self._given, self._growth, self._rows) for each in chosen]

    def _search(self) -> TrialRun:
        # From the middle and near both ends, since the loss can have a valley at either.
        depths = (budget.MOST_DEPTH, 8, 2)
        self._attempt([MIDDLE, *(Point().at(max_depth=depth, symmetric=1.0) for depth in depths)])
        self._climb("max_depth")
        best, large = self._best, self._trials.n > 5000
        others = [best._replace(n_thresholds=1 - best.n_thresholds)]
        if large:
            # A free tree spends its splits where it likes, so larger leaves must restrain it.
            deeper = Point(min(best.max_depth + 1, LADDERS["max_depth"].index(8)))
            others.append(deeper.at(min_samples_leaf=40, n_thresholds=5))
        others.append(best.at(max_features=1.0, symmetric=1.0))
        if self._trials.sample.cardinalities.max() > 2:
            # Categories that differ in more than their means each need cuts of their own.
            others.append(Point().at(max_depth=8 if large else 5))
        self._attempt(others)
        self._climb("min_samples_leaf")
        if not self._ladders.top.max_depth:  # a given depth leaves the time for it
            self._climb("max_features")
        found = self._outcomes[self._best]
        trees = budget.most_trees(self._n, budget.expected_leaves(found.params, self._n))
        longest = int(trees / budget.TREES_A_RATE / RAMP)
        unset = self._given.learning_rate is None and self._given.n_estimators is None
        if unset and found.fall > STILL_FALLING and longest > 1.3 * self._ladders.rounds:
            [self._outcomes[self._best]] = self._trials.run(
                [found.params.but(n_estimators=longest)]
            )
        return self._outcomes[self._best]

    def _climb(self, name: str) -> None:
        point = None
        while point != (point := self._best):
            rung = getattr(point, name)
            alike = (p for p in self._outcomes if bool(p.symmetric) == bool(point.symmetric))
            unseen = {rung - 1, rung + 1} - {getattr(p, name) for p in alike}
            self._attempt([point._replace(**{name: to}) for to in sorted(unseen)])

    def _attempt(self, wanted: list[Point]) -> None:
        inside = map(self._ladders.inside, wanted)
        points = [point for point in dict.fromkeys(inside) if point not in self._outcomes]
        outcomes = self._trials.run([*map(self._ladders.settle, points)])
        for point, outcome in zip(points, outcomes, strict=True):
            self._outcomes[point] = outcome
            if len(self._outcomes) == 1 or self._beats_best(point):
                self._best = point

    def _beats_best(self, point: Point) -> bool:
        new, old = (
            self._outcomes[each].losses[self._outcomes[each].curve.argmin()] * _handicap(each)
            for each in (point, self._best)
        )
        gains = old - new
        doubt = DOUBT_IF_FALLING if self._outcomes[self._best].fall > STILL_FALLING / 2 else DOUBT
        spread = root_mean_square(gains - gains.mean())  # `std` would square the squares of y
        return bool(gains.sum() > doubt * spread * math.sqrt(len(gains)))
