"""The measurements that calibration rests on. Each is independent, so they run side by side."""

from typing import NamedTuple

import numpy as np

from boulevard_core.boosting.run import Fit, Run, Tick
from boulevard_core.evidence import mid_ranks
from boulevard_core.kernel.sketch import Noise, Sketch
from boulevard_core.rows import Rows
from boulevard_core.seeds import Stream, generator
from boulevard_core.uncertainty import constants
from boulevard_core.uncertainty.raw import RawEstimates, RawPredictor
from boulevard_core.validation.crossfit import CrossFit
from boulevard_core.validation.folds import MOST_HELD

CONTRASTS = 500
"""The held rows that are paired with others, over all folds."""


class Answers(NamedTuple):
    """One fit's, to the questions about its fold's held rows."""

    rows: RawEstimates
    contrasts: RawEstimates
    """Differences from the same row with one feature changed, and from unrelated rows."""

    @classmethod
    def join(cls, parts: list["Answers"]) -> "Answers":
        return cls(*(RawEstimates.join(list(kind)) for kind in zip(*parts, strict=True)))


def bands_of(estimates: np.ndarray) -> np.ndarray:
    """Up to ten bands of like estimates, of about a hundred rows or more."""
    count = min(10, 1 + len(estimates) // 100)
    return (mid_ranks(estimates) * count).astype(np.int64)


class Questions:
    def __init__(self, fits: CrossFit, sketched_trees: int, tick: Tick) -> None:
        self._fits, self._params, self._trees, self._tick = fits, fits.params, sketched_trees, tick
        rows, estimates = fits.sample.rows, fits.every.estimates
        residuals, precisions = fits.params.family.working(rows, estimates)
        self.noise = Noise.of(
            residuals * fits.residual_factors, precisions, rows.units, bands_of(estimates),
            constants.NOISE_POOLING,
        )  # fmt: skip
        self.asked: list[Rows] = []
        for index, fold in enumerate(fits.folds):
            places, weights = fold.held.thinned(MOST_HELD, self._rng(Stream.PROBES, index, 0))
            self.asked.append(fold.held[places].but(weights=weights)[np.argsort(places)])

    def sketch(self, fit: Fit, *index: int) -> Sketch:
        return Sketch.of(fit, self.noise, self._trees, self._rng(Stream.SKETCH, *index))

    def ask_halves(self, index: int) -> tuple[Answers, Answers]:
        """The first half's errors are sized by how far the second's answers lie from its own."""
        fold = self._fits.folds[index]
        half, other = fold.half.fit, fold.other_half.fit
        return (
            self._ask(RawPredictor(half.ensemble, self.sketch(half, index, 0)), index),
            self._ask(RawPredictor(other.ensemble, Sketch.empty(self._params.family.link)), index),
        )

    def ask_rest(self) -> RawEstimates:
        """At twice the rows of a half, which shows how raw errors shrink as a table grows."""
        fit, sample = self._fits.folds[0].rest.fit, self._fits.sample
        bins = sample.bins_of(self.asked[0], fit.ensemble.binning)
        return RawPredictor(fit.ensemble, self.sketch(fit, 0, 2)).rows(bins)

    def bootstrap(self, index: int) -> np.ndarray:
        """A half's errors in its score, in a world where the fit on the rest is the truth."""
        fold, sample, family = self._fits.folds[index], self._fits.sample, self._params.family
        rng, world, asked = self._rng(Stream.BOOTSTRAP, index), fold.rest.fit.ensemble, self.asked
        rows = fold.half.sampled
        truth, aim = (
            world.predict_binned(sample.bins_of(each, world.binning), each.offset)
            for each in (rows, asked[index])
        )
        signs = rng.choice([-1, 1], rows.units.max() + 1)[rows.units]
        y = family.draw(truth, signs * self._fits.residuals[rows.index], rng)
        run = Run(sample.at(rows.but(y=y)), self._params, rng, self._tick, asked[index])
        return family.link.score(run.advance().watched()) - family.link.score(aim)

    def _ask(self, predictor: RawPredictor, index: int) -> Answers:
        rows, folds = self.asked[index], len(self.asked)
        rng, X = self._rng(Stream.PROBES, index), self._fits.sample.X[rows.index]
        every = predictor.ensemble.binning.transform(X)
        bins = every[: CONTRASTS // folds]
        own, others = np.arange(len(bins)), np.roll(np.arange(len(bins)), 1)
        changed, columns = bins.copy(), rng.integers(X.shape[1], size=len(bins))
        changed[own, columns] = bins[others, columns]
        differs = np.flatnonzero(X[own, columns] != X[others, columns])
        firsts, seconds = (bins[differs], bins), (changed[differs], bins[others])
        contrasts = predictor.parts(np.vstack(firsts)).minus(predictor.parts(np.vstack(seconds)))
        return Answers(predictor.rows(every), contrasts)

    def _rng(self, stream: Stream, *index: int) -> np.random.Generator:
        return generator(self._params, stream, *index)
