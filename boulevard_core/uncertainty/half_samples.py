"""The measurements that calibration rests on. Each is independent, so they run side by side."""

import math
from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting.losses import influence_of
from boulevard_core.boosting.run import Fit, Run, Tick
from boulevard_core.kernel.sketch import Sketch, tree_count
from boulevard_core.seeds import Stream, generator
from boulevard_core.uncertainty.raw import RawEstimates, RawPredictor
from boulevard_core.validation.crossfit import CrossFit

CONTRASTS = 500
AVERAGES, ROWS_AN_AVERAGE = 30, 24
BOOTSTRAP_FOLDS = 2


@dataclass(frozen=True)
class HalfEstimates:
    """One half's estimates at its fold's held rows."""

    rows: RawEstimates
    near: RawEstimates
    """Differences from the same row with one feature changed."""
    far: RawEstimates
    averages: RawEstimates


class HalfSamples:
    def __init__(self, fits: CrossFit, tick: Tick) -> None:
        self._fits, self._params, self._tick = fits, fits.params, tick
        self._residuals = influence_of(fits.residuals, fits.params.loss)
        self._trees = tree_count(fits.full)

    def sketch(self) -> Sketch:
        rng = generator(self._params, Stream.SKETCH)
        return self._sketch(self._fits.full, rng)

    def _sketch(self, fit: Fit, rng: np.random.Generator) -> Sketch:
        return Sketch.of(fit, self._residuals, self._fits.scheme.units, self._trees, rng)

    def _predictor(self, index: int, part: int) -> RawPredictor:
        fold = self._fits.folds[index]
        fit, rng = (
            (*fold.halves, fold.rest)[part],
            generator(self._params, Stream.SKETCH, index, part),
        )
        return RawPredictor(fit.ensemble, self._sketch(fit, rng))

    def estimate_half(self, index: int, half: int) -> HalfEstimates:
        predictor, folds = self._predictor(index, half), len(self._fits.folds)
        X = self._fits.sample.X[self._fits.folds[index].fold.held]
        rng = generator(self._params, Stream.PROBES, index)  # the same for both halves
        bins = predictor.ensemble.binning.transform(X[: max(CONTRASTS // folds, ROWS_AN_AVERAGE)])
        rows, others = np.arange(len(bins)), np.roll(np.arange(len(bins)), 1)
        changed, columns = bins.copy(), rng.integers(X.shape[1], size=len(bins))
        changed[rows, columns] = bins[others, columns]
        averages = []
        for _ in range(math.ceil(AVERAGES / folds)):
            group = bins[rng.permutation(len(bins))[:ROWS_AN_AVERAGE]]
            column = rng.integers(X.shape[1])
            group[:, column] = group[0, column]
            averages.append(predictor.parts(group).average())
        parts = predictor.parts(bins)
        differs = np.flatnonzero(X[rows, columns] != X[others, columns])
        near = parts[differs].minus(predictor.parts(changed[differs]))
        far = parts.minus(parts[others])
        return HalfEstimates(predictor.rows(X), near, far, RawEstimates.join(averages))

    def estimate_rest(self) -> RawEstimates:
        """At twice the rows of a half, which shows how raw errors shrink as a table grows."""
        return self._predictor(0, 2).rows(self._fits.sample.X[self._fits.folds[0].fold.held])

    def bootstrap(self, index: int) -> np.ndarray:
        """A half's errors on held rows in a world where the fit on the rest is the truth."""
        fits, sample = self._fits.folds[index], self._fits.sample
        rng, rows = generator(self._params, Stream.BOOTSTRAP, index), fits.fold.halves[0]
        truth = fits.rest.ensemble.predict_binned(sample.bins_of(rows, fits.rest.ensemble.binning))
        y = np.zeros(len(sample.y))
        if self._params.loss == "log_loss":
            y[rows] = rng.random(len(rows)) < truth
        else:
            signs, units = rng.choice([-1, 1], len(y)), self._fits.scheme.units
            noise = signs[rows if units is None else units[rows]] * self._fits.residuals[rows]
            if self._params.loss == "poisson":  # a flipped residual could make a count negative
                noise = np.maximum(noise, -truth)
                noise[noise > 0] *= -noise[noise < 0].sum() / (noise[noise > 0].sum() or 1.0)
            y[rows] = truth + noise
        run = Run(replace(sample, y=y, rows=rows), self._params, rng, self._tick, fits.fold.held)
        return run.advance().estimates()[1] - fits.estimates
