"""Prediction intervals: conformal quantiles of held-out residuals over a local noise level."""

from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.run import Run, Tick
from boulevard_core.boosting.sample import Sample
from boulevard_core.params import Settled
from boulevard_core.seeds import Stream, generator
from boulevard_core.uncertainty.quantiles import HeldScores, curve_of, quantile
from boulevard_core.validation.budget import MOST_DEPTH
from boulevard_core.validation.crossfit import CrossFit

MOST_ROWS = 20_000
LEARNING_SHARE = 0.6
"""A learning curve flattens, so only this much of its slope is carried on."""

BLENDS = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0])


@dataclass(frozen=True)
class Conformal:
    noise: Ensemble
    """A small forest for |residual|, on the features and the estimate."""
    weight: float
    floor: float
    below: np.ndarray
    above: np.ndarray

    def interval(
        self, X: np.ndarray, estimate: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        scale = self.weight * _noise_level(self.noise, X, estimate) + self.floor
        # With skewed residuals a low level's bounds could both lie on one side of the estimate.
        below, above = (max(quantile(c, (1 - level) / 2), 0.0) for c in (self.below, self.above))
        return estimate - below * scale, estimate + above * scale


def _noise_level(noise: Ensemble, X: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    return np.maximum(noise.predict(np.column_stack([X, estimate])), 0)


class NoiseModels:
    """Fits the noise level, without each fold's held rows and with all rows."""

    def __init__(self, fits: CrossFit, tick: Tick) -> None:
        self._fits, self._tick = fits, tick
        sample, n = fits.sample, len(fits.sample.y)
        self._rows = np.sort(generator(fits.params, Stream.NOISE).permutation(n)[:MOST_ROWS])
        residuals = fits.residuals[self._rows]
        X = np.column_stack([sample.X[self._rows], sample.y[self._rows] - residuals])
        binning = Binning.of_numbers(X, [*np.diff(sample.numbers.level_starts), 0])
        self._sample = Sample(
            X, np.abs(residuals), binning, binning.transform(X), np.arange(len(X))
        )

    def fit(self, without_fold: int | None) -> Ensemble:
        sample, index = self._sample, 0
        if without_fold is not None:
            unheld = ~np.isin(self._rows, self._fits.folds[without_fold].fold.held)
            sample, index = replace(sample, rows=np.flatnonzero(unheld)), 1 + without_fold
        params = Settled(
            learning_rate=0.01,  # so small that Boulevard is a random forest
            n_estimators=60,
            subsample=0.6,
            max_features=0.7,
            max_depth=MOST_DEPTH,
            min_samples_leaf=max(5, int(0.3 * len(sample.rows) ** 0.5)),
        )
        rng = generator(self._fits.params, Stream.NOISE, index)
        return Run(sample, params, rng, self._tick).finish().ensemble

    def held_levels(self, index: int) -> np.ndarray:
        fits = self._fits.folds[index]
        X = self._fits.sample.X[fits.fold.held]
        return _noise_level(self.fit(index), X, fits.rest.watched)

    def conclude(self, noise: Ensemble, levels: list[np.ndarray]) -> tuple[Conformal, HeldScores]:
        fits, local = self._fits, np.concatenate(levels)
        residuals = fits.sample.y[fits.held] - fits.held_estimates
        mean = float(np.abs(residuals).mean()) or 1.0
        # How far to trust the local level over the overall one, by Laplace likelihood.
        scales = np.outer(1 - BLENDS, local) + BLENDS[:, None] * mean
        best = np.argmin(np.mean(np.log(scales) + np.abs(residuals) / scales, axis=1))
        scores, blend = residuals / scales[best], float(BLENDS[best])
        below, above = (curve_of(side * scores, fits.distinct_held) for side in (-1, 1))
        # The model has more rows than the fits that gave these residuals.
        shrink = fits.learning ** (LEARNING_SHARE * fits.doublings_from_rest)
        conformal = Conformal(noise, shrink * (1 - blend), shrink * blend * mean, below, above)
        return conformal, HeldScores(scores[None], scales[best][None])
