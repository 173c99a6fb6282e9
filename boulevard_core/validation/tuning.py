"""Choosing the parameters that were left out, on held-out rows. See docs/method.md."""

import numpy as np

from boulevard_core.boosting.sample import Sample
from boulevard_core.evidence import root_mean_square
from boulevard_core.params import Params, Settled
from boulevard_core.reports import Trial
from boulevard_core.seeds import Stream, generator
from boulevard_core.validation import budget
from boulevard_core.validation.blending import MOST_MEMBERS, MOST_TRIED, PARTS, Blends
from boulevard_core.validation.ladders import LADDERS, Ladders, may_blend
from boulevard_core.validation.searching import at_a_larger_size, search
from boulevard_core.validation.trials import SIZES, TrialRun, Trials, sizes_for, tuning_folds
from boulevard_core.workers import Workers

RESAMPLES, LEAST_GAIN = 60, 0.01


class Tuning:
    def __init__(self, sample: Sample, given: Params, workers: Workers) -> None:
        self._given, self._rows = given, sample.rows
        self._blends: Blends | None = None
        self._runs: list[TrialRun] = []
        self._trials: Trials
        self.params: Settled
        sizes = sizes_for(sample.rows)
        for stage, size in enumerate(sizes):
            self._trials = trials = Trials(
                sample, given, tuning_folds(sample.rows, given, size), workers
            )
            ladders = Ladders(given, trials.n)
            workers.begin(
                "tuning", 0.35 * (stage + 1) / len(sizes), 8 * trials.work * ladders.rounds
            )
            if not any(ladders.top) and given.learning_rate is not None:
                self.params = self._for_all_rows([(1.0, ladders.first())])
                return
            if self._blends:
                leaders = [params for _, params in self._members(self._blends.weights()[:, 0])]
                self._runs = at_a_larger_size(trials, ladders, leaders)
            else:
                self._runs = search(trials, ladders, len(sample.rows))
            best = sorted(self._runs, key=lambda run: run.handicap * run.curve.min())[:MOST_TRIED]
            # Where there is nothing to find, further shapes would only add their noise.
            found = best[0].curve.min() < (1 - LEAST_GAIN) * trials.blank_loss()
            # On the largest tables a second run would double the time, for next to nothing.
            most = MOST_MEMBERS if may_blend(given) and found and size < max(SIZES.values()) else 1
            self._blends = Blends(
                best,
                trials.y,
                trials.shares,
                trials.evidence,
                most,
                np.array([*map(self._costs, best)]),
            )
        assert self._blends
        self.params = self._for_all_rows(self._members(self._blends.weights()[:, 0]))

    def report(self) -> list[Trial]:
        shown = {*LADDERS, "learning_rate"}
        return [
            Trial(params=run.chosen.model_dump(include=shown), loss=run.curve.min())
            for run in self._runs
        ]

    def rivals(self, count: int) -> list[Settled]:
        """What tuning might have chosen on another sample, found by resampling the held units.

        They go from near the choice to far from it.
        """
        if not self._blends:
            return [self.params] * count
        units, rng = self._trials.units, generator(self._given, Stream.RIVALS)
        # With a variance of 4. Two samples differ twice as much as one does from the truth, and
        # the samples that these parameters are for have half the rows.
        counts = rng.gamma(0.25, 4, (units.max() + 1, RESAMPLES))[units]
        runs, weights = self._blends.runs, self._blends.weights(counts)
        usual = runs[0].losses[runs[0].curve.argmin()]
        curves = [usual.sum() + (run.losses - usual) @ counts for run in runs]
        own = self._blends.weights()[:, 0] @ [run.scores[run.place] for run in runs]
        drawn = []
        for draw, shares in enumerate(weights.T):
            members, scores = [], -own
            for i in np.flatnonzero(shares):
                rate, place = runs[i].rate_for(curves[i][:, draw])
                members.append((float(shares[i]), runs[i], rate))
                scores = scores + shares[i] * runs[i].scores[place]
            drawn.append((root_mean_square(scores), members))
        drawn.sort(key=lambda pair: pair[0])
        places = (np.arange(count) + 0.5 + 0.25 / count) * RESAMPLES / count  # a lone one lies far
        chosen = (drawn[int(place)][1] for place in places)
        return [
            self._for_all_rows(
                [(w, run.params.but(learning_rate=rate)) for w, run, rate in members]
            )
            for members in chosen
        ]

    def _costs(self, run: TrialRun) -> list[float]:
        n, rest = len(self._rows), (self._given, self._growth, self._rows)
        # On many rows, fits are nearly all of the time.
        limit = budget.affordable(n) / (2 if n >= budget.MANY_ROWS else 1)
        each = (budget.for_all_rows(run.chosen, *rest, k / PARTS) for k in range(1, PARTS + 1))
        return [0.0, *(budget.dearness(params, n) / limit for params in each)]

    @property
    def _growth(self) -> float:
        return self._rows.information / self._trials.information

    def _members(self, weights: np.ndarray) -> list[tuple[float, Settled]]:
        assert self._blends
        runs: list[TrialRun] = self._blends.runs
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        return [(float(weights[i]), runs[i].chosen) for i in order]

    def _for_all_rows(self, members: list[tuple[float, Settled]]) -> Settled:
        return budget.blend_for_all_rows(members, self._given, self._growth, self._rows)
