"""Sizing raw errors by how far fits on disjoint halves really differ. See docs/method.md."""

import math
from dataclasses import dataclass

import numpy as np

from boulevard_core.boosting.losses import influence_of, root_mean_square
from boulevard_core.uncertainty.half_samples import HalfEstimates
from boulevard_core.uncertainty.quantiles import NORMAL, HeldScores, curve_of
from boulevard_core.uncertainty.raw import RawEstimates
from boulevard_core.validation.crossfit import CrossFit
from boulevard_core.validation.evidence import effective_count

EVEN_EVIDENCE = 30.0
"""With this many independent differences, their quantiles count as much as the kernel's own
normal ones. Far fewer cannot show a tail at all."""

LEARNING_SHARE = 0.8
"""How much of the fall in held-out error, as a table grows, the raw error does not already show."""

FEW_UNITS = 1.3
"""An error that is estimated from G groups needs Student's t, which is about 1 + this/G times z."""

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
    contrast_floor: float
    """Where this model's trees see no difference between two rows, another's may."""
    confidence_factor: float

    def row_errors(self, found: RawEstimates) -> np.ndarray:
        return _damp(found.blend(), self.typical, self.power)


@dataclass(frozen=True)
class CalibrationFit:
    calibration: Calibration
    held: HeldScores
    variance_factor: float


def _damp(raw: np.ndarray, typical: float, power: float) -> np.ndarray:
    return raw**power * typical ** (1 - power)


def _geometric_mean(raw: np.ndarray) -> float:
    return float(np.exp(np.log(raw[raw > 0]).mean())) if raw.any() else 1.0


def _ratios(gaps: np.ndarray, errors: np.ndarray) -> np.ndarray:
    return np.divide(gaps, errors, out=np.zeros_like(errors), where=errors > 0)


class _Pair:
    """One kind of estimate, by the first halves of all folds and by the second."""

    def __init__(self, pairs: list[tuple[HalfEstimates, HalfEstimates]], kind: str) -> None:
        self.halves = [
            RawEstimates.join([getattr(pair[i], kind) for pair in pairs]) for i in (0, 1)
        ]
        self.gaps = np.abs(self.halves[0].estimate - self.halves[1].estimate)
        self.totals = np.array([found.total() for found in self.halves])

    def curve(self, evidence: float, floor: float = 0.0) -> np.ndarray:
        errors = np.hypot(self.totals, floor)
        ratios = _ratios(self.gaps, errors)[errors > 0]
        count = len(ratios) // 2
        return _with_prior(curve_of(ratios, count) if count else NORMAL, min(evidence, count), 1.0)

    def best_floor(self) -> float:
        """Of several, the one that gives the narrowest 95% intervals."""
        if not self.totals.any():
            return 0.0
        floors = self.totals.mean() * np.array([0.05, 0.1, 0.2, 0.4, 0.8, 1.6])
        errors = (np.hypot(self.totals, floor) for floor in floors)
        widths = [np.quantile(self.gaps / error, 0.95) * error.mean() for error in errors]
        return float(floors[np.argmin(widths)])


def _best_power(gaps: np.ndarray, raw: np.ndarray, typical: float) -> float:
    """By maximum likelihood, for tails between normal and exponential; then a tenth less, since
    an interval that is narrow by luck misleads more than one that is wide."""
    powers = np.linspace(0.4, 1.2, 17)
    sizes = [np.mean(_ratios(gaps, _damp(raw, typical, power)) ** 1.5) for power in powers]
    return 0.9 * float(powers[np.argmin(sizes)])


def _trust(evidence: float) -> float:
    return evidence**2 / (evidence**2 + EVEN_EVIDENCE**2)


def _with_prior(curve: np.ndarray, evidence: float, own: float) -> np.ndarray:
    weight = _trust(evidence)
    return weight * curve + (1 - weight) * own * math.sqrt(2) * NORMAL


def _evidence(fits: CrossFit, half: RawEstimates) -> float:
    """A stiff model's differences move together, so many rows can amount to few observations."""
    unit = root_mean_square(influence_of(fits.residuals, fits.params.loss))
    rows = len(fits.folds[0].halves[0].rows)
    freedom = rows * float(np.mean((half.noise / unit) ** 2)) if unit else 1.0
    return min(freedom * len(fits.folds), fits.distinct_held)


def _confidence_factor(errors: np.ndarray, gaps: np.ndarray, evidence: float, fall: float) -> float:
    """The bootstrap's whole error over its deviation alone, if only the deviation falls with n."""
    deviation = root_mean_square(gaps[: len(errors)]) / math.sqrt(2)
    excess = max((root_mean_square(errors) / deviation) ** 2 - 1, 0.0) if deviation else 0.0
    return max(math.sqrt(1 + _trust(evidence) * excess / fall**2), LEAST_CONFIDENCE_FACTOR)


def calibrate(
    fits: CrossFit,
    pairs: list[tuple[HalfEstimates, HalfEstimates]],
    rest: RawEstimates,
    bootstraps: list[np.ndarray],
) -> CalibrationFit:
    rows, near, far, averages = (_Pair(pairs, kind) for kind in ("rows", "near", "far", "averages"))
    raw = np.array([found.blend() for found in rows.halves])
    typical = _geometric_mean(raw)
    power = _best_power(rows.gaps, raw, typical)
    errors = _damp(raw, typical, power)
    scores = _ratios(rows.gaps, errors)

    # What the halves show is carried to the whole table, which is this many doublings larger.
    doublings = 1 + fits.doublings_from_rest
    learned = fits.learning ** (LEARNING_SHARE * doublings)
    # The raw error of a difference shows more of that fall by itself.
    differences = math.sqrt(learned)
    if (units := fits.scheme.units) is not None:
        student = 1 + FEW_UNITS / effective_count(np.bincount(units, fits.sample.weights))
        learned, differences = student * learned, student * differences
    fall = _geometric_mean(rest.blend()) / _geometric_mean(raw[:, : len(rest.estimate)])
    fall = float(np.clip(fall, 0.5, 1.2)) ** doublings

    evidence, floor = _evidence(fits, rows.halves[0]), near.best_floor()
    own = float(_ratios(rows.totals, errors).mean())
    weights = fits.sample.weights_of(np.tile(fits.held, 2))
    curve = curve_of(scores.ravel(), fits.distinct_held, weights)
    calibration = Calibration(
        rows=learned * _with_prior(curve, evidence, own),
        contrasts=differences * np.maximum(near.curve(evidence, floor), far.curve(evidence, floor)),
        averages=differences * averages.curve(evidence),
        typical=typical * fall,
        power=power,
        contrast_floor=floor * fall,
        confidence_factor=_confidence_factor(np.concatenate(bootstraps), rows.gaps, evidence, fall),
    )
    factor = learned * root_mean_square(scores) / math.sqrt(2) / own if own else 1.0
    return CalibrationFit(calibration, HeldScores(scores, errors), factor)
