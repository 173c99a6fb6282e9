"""Sizing raw errors by how far fits on disjoint halves really differ. See docs/method.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting import Run, Tick
from boulevard_core.crossfit import CrossFit
from boulevard_core.losses import influence_of, root_mean_square
from boulevard_core.quantiles import NORMAL, curve_of
from boulevard_core.readings import Reader, Reading
from boulevard_core.seeds import Stream, generator
from boulevard_core.sketch import Sketch, tree_count

CONTRASTS = 500
AVERAGES, ROWS_AN_AVERAGE = 30, 24
BOOTSTRAP_FOLDS = 2
PRIOR_WEIGHT = 8.0
"""The kernel's own error, taken as normal, counts for this many independent differences."""

LEARNING_SHARE = 0.68
"""How much of the fall in held-out error, as a table grows, the raw error does not already show."""

LEAST_CONFIDENCE_FACTOR = 1.15
"""A bootstrap from a smoothed fit cannot see all of the bias."""


@dataclass(frozen=True)
class Calibration:
    """Each curve gives, by level, the half-width of a reproduction interval in units of error."""

    rows: np.ndarray
    contrasts: np.ndarray
    averages: np.ndarray
    typical: float
    power: float
    """A raw error is itself noisy, so its distance from the typical one is damped by a power."""
    confidence_factor: float

    def row_errors(self, reading: Reading) -> np.ndarray:
        return _damp(reading.blend(), self.typical, self.power)


def _damp(raw: np.ndarray, typical: float, power: float) -> np.ndarray:
    return raw**power * typical ** (1 - power)


def _geometric_mean(raw: np.ndarray) -> float:
    return float(np.exp(np.log(raw[raw > 0]).mean())) if raw.any() else 1.0


def _ratios(gaps: np.ndarray, errors: np.ndarray) -> np.ndarray:
    return np.divide(gaps, errors, out=np.zeros_like(errors), where=errors > 0)


@dataclass(frozen=True)
class Probe:
    """One half's readings at its fold's held rows."""

    rows: Reading
    near: Reading
    """Differences from the same row with one feature changed."""
    far: Reading
    averages: Reading


class Calibrator:
    """The steps of a calibration. All but `conclude` are independent, and can run side by side."""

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
        near, far = terms.minus(reader.terms(changed)), terms.minus(terms[others])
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

    def conclude(
        self, probes: list[tuple[Probe, Probe]], rest: Reading, bootstraps: list[np.ndarray]
    ) -> tuple[Calibration, np.ndarray, float]:
        """The calibration, its scores as [half, held row], and its size over the kernel's own."""
        fits, first = self._fits, self._fits.folds[0].fold
        rows, near, far, averages = (
            [Reading.join([getattr(pair[half], kind) for pair in probes]) for half in (0, 1)]
            for kind in ("rows", "near", "far", "averages")
        )
        gaps = np.abs(rows[0].estimate - rows[1].estimate)
        raw = np.array([reading.blend() for reading in rows])
        typical = _geometric_mean(raw)
        power = _best_power(gaps, raw, typical)
        errors = _damp(raw, typical, power)
        scores = _ratios(gaps, errors)

        # From half of the rest to the whole table is this many doublings.
        doublings = math.log2(2 * len(fits.sample.rows) / len(first.rest))
        learned = fits.learning ** (LEARNING_SHARE * doublings)
        fall = _geometric_mean(rest.blend()) / _geometric_mean(raw[:, : len(first.held)])
        fall = float(np.clip(fall, 0.5, 1.2)) ** doublings

        # A stiff model's differences move together, so many rows can amount to few observations.
        unit = root_mean_square(self._residuals)
        freedom = np.mean((rows[0].noise / unit) ** 2) * len(first.rest) / 2 if unit else 1.0
        evidence = min(float(freedom) * len(probes), fits.distinct_held)
        own = float(_ratios(np.array([r.total() for r in rows]), errors).mean())
        curve = _with_prior(curve_of(scores.ravel(), fits.distinct_held), evidence, own)

        def linear_curve(pair: list[Reading]) -> np.ndarray:
            totals = np.array([reading.total() for reading in pair])
            ratios = _ratios(np.abs(pair[0].estimate - pair[1].estimate), totals)[totals > 0]
            count = min(len(ratios) // 2, fits.distinct_held)
            measured = curve_of(ratios, count) if count else NORMAL
            return learned * _with_prior(measured, min(evidence, count), 1.0)

        errors_of_bootstrap = np.concatenate(bootstraps)
        deviation = root_mean_square(gaps[: len(errors_of_bootstrap)]) / math.sqrt(2)
        excess = (root_mean_square(errors_of_bootstrap) / deviation) ** 2 - 1 if deviation else 0.0
        # Bias is taken not to shrink as the table grows, while the deviation does.
        factor = math.sqrt(1 + max(excess, 0) * evidence / (evidence + 4 * PRIOR_WEIGHT) / fall**2)
        calibration = Calibration(
            rows=learned * curve,
            contrasts=np.maximum(linear_curve(near), linear_curve(far)),
            averages=linear_curve(averages),
            typical=typical * fall,
            power=power,
            confidence_factor=max(factor, LEAST_CONFIDENCE_FACTOR),
        )
        over_own = learned * root_mean_square(scores) / math.sqrt(2) / own if own else 1.0
        return calibration, scores, over_own


def _best_power(gaps: np.ndarray, raw: np.ndarray, typical: float) -> float:
    """By maximum likelihood, for tails between normal and exponential; then a tenth less, since
    an interval that is narrow by luck misleads more than one that is wide."""
    powers = np.linspace(0.4, 1.2, 17)
    sizes = [np.mean(_ratios(gaps, _damp(raw, typical, power)) ** 1.5) for power in powers]
    return 0.9 * float(powers[np.argmin(sizes)])


def _with_prior(curve: np.ndarray, evidence: float, own: float) -> np.ndarray:
    weight = evidence / (evidence + PRIOR_WEIGHT)
    return weight * curve + (1 - weight) * own * math.sqrt(2) * NORMAL
