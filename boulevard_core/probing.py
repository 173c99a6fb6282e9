"""The measurements that calibration rests on. Each is independent, so they run side by side."""

import math
from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting import Run, Tick
from boulevard_core.crossfit import CrossFit
from boulevard_core.losses import influence_of
from boulevard_core.readings import Reader, Reading
from boulevard_core.seeds import Stream, generator
from boulevard_core.sketch import Sketch, tree_count

CONTRASTS = 500
AVERAGES, ROWS_AN_AVERAGE = 30, 24
BOOTSTRAP_FOLDS = 2


@dataclass(frozen=True)
class Probe:
    """One half's readings at its fold's held rows."""

    rows: Reading
    near: Reading
    """Differences from the same row with one feature changed."""
    far: Reading
    averages: Reading


class Prober:
    def __init__(self, fits: CrossFit, tick: Tick) -> None:
        self._fits, self._params, self._tick = fits, fits.params, tick
        self._residuals = influence_of(fits.residuals, fits.params.loss)
        self._trees = tree_count(fits.full)

    def sketch(self) -> Sketch:
        rng = generator(self._params, Stream.SKETCH)
        return Sketch.of(self._fits.full, self._residuals, self._trees, rng)

    def _reader(self, index: int, part: int) -> Reader:
        fold = self._fits.folds[index]
        fit, rng = (
            (*fold.halves, fold.rest)[part],
            generator(self._params, Stream.SKETCH, index, part),
        )
        return Reader(fit.ensemble, Sketch.of(fit, self._residuals, self._trees, rng))

    def probe(self, index: int, half: int) -> Probe:
        reader, folds = self._reader(index, half), len(self._fits.folds)
        X = self._fits.sample.X[self._fits.folds[index].fold.held]
        rng = generator(self._params, Stream.PROBES, index)  # the same for both halves
        bins = reader.ensemble.binning.transform(X[: max(CONTRASTS // folds, ROWS_AN_AVERAGE)])
        rows, others = np.arange(len(bins)), np.roll(np.arange(len(bins)), 1)
        changed, columns = bins.copy(), rng.integers(X.shape[1], size=len(bins))
        changed[rows, columns] = bins[others, columns]
        averages = []
        for _ in range(math.ceil(AVERAGES / folds)):
            group = bins[rng.permutation(len(bins))[:ROWS_AN_AVERAGE]]
            column = rng.integers(X.shape[1])
            group[:, column] = group[0, column]
            averages.append(reader.terms(group).average())
        terms = reader.terms(bins)
        differs = np.flatnonzero(X[rows, columns] != X[others, columns])
        near = terms[differs].minus(reader.terms(changed[differs]))
        far = terms.minus(terms[others])
        return Probe(reader.rows(X), near, far, Reading.join(averages))

    def probe_rest(self) -> Reading:
        """At twice the rows of a half, which shows how raw errors shrink as a table grows."""
        return self._reader(0, 2).rows(self._fits.sample.X[self._fits.folds[0].fold.held])

    def bootstrap(self, index: int) -> np.ndarray:
        """A half's errors on held rows in a world where the fit on the rest is the truth."""
        fits, sample = self._fits.folds[index], self._fits.sample
        rng, rows = generator(self._params, Stream.BOOTSTRAP, index), fits.fold.halves[0]
        truth, y = fits.rest.ensemble.predict(sample.X[rows]), np.zeros(len(sample.y))
        if self._params.loss == "log_loss":
            y[rows] = rng.random(len(rows)) < truth
        else:
            y[rows] = truth + rng.choice([-1, 1], len(rows)) * self._fits.residuals[rows]
        run = Run(replace(sample, y=y, rows=rows), self._params, rng, self._tick, fits.fold.held)
        return run.advance().estimates()[1] - fits.rest.watched
