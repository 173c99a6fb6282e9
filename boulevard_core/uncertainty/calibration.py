"""From what the folds' halves show to the widths of the final model. See docs/method.md."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boulevard_core import evidence
from boulevard_core.evidence import root_mean_square
from boulevard_core.kernel.sketch import Noise
from boulevard_core.rows import Rows
from boulevard_core.uncertainty import constants
from boulevard_core.uncertainty.levels import LevelNoise
from boulevard_core.uncertainty.quantiles import HeldScores
from boulevard_core.uncertainty.questions import Answers, Questions
from boulevard_core.uncertainty.raw import RawEstimates
from boulevard_core.uncertainty.sizing import (
    FOR_AVERAGES,
    FOR_CONTRASTS,
    FOR_ROWS,
    Sizing,
    geometric_mean,
    ratios,
    trust,
)
from boulevard_core.validation.crossfit import CrossFit


@dataclass(frozen=True)
class Calibration:
    rows: Sizing
    contrasts: Sizing
    averages: Sizing
    contribution_floor: float
    """The share of the contrasts' floor that a contribution has."""


class CalibrationFit(NamedTuple):
    calibration: Calibration
    held: HeldScores
    std_errors: np.ndarray
    """What the final model's would be at those rows."""
    variance_factor: float
    bias_share: float
    """The bootstrap's bias² over the variance."""


def _effective_units(table: Rows, noise: Noise, held: HeldScores, folds: np.ndarray) -> float:
    """Satterthwaite's degrees of freedom for the size of the gaps, which here have their signs.

    A few units may hold most of the noise, by their weight or by a heavy tail. And what a whole
    fold or period shares is seen only once in each.
    """
    pulls = np.bincount(table.units, table.weights * noise.precisions * noise.shared) ** 2
    # For normal noise, Kish's count of the squares is a third of their number.
    units = min(3 * evidence.effective_count(pulls + 1e-100), table.count(table.units))
    labels = evidence.renumbered(held.rows.periods if table.timed else folds)
    weights = held.rows.weights
    shared = root_mean_square(evidence.label_means(held.scores, weights, labels), weights)
    share = (shared / (root_mean_square(held.scores, weights) or 1.0)) ** 2
    return 1 / (share / (labels.max() + 1) + 1 / units)


def _evidence(
    fits: CrossFit, noise: Noise, asked: Rows, raw: RawEstimates, levels: LevelNoise
) -> tuple[float, float]:
    """The rows asked, and how many independent gaps they are: a stiff model's move together."""
    count = min(fits.distinct_held.count(fits.distinct_held.index), len(np.unique(asked.index)))
    # The kernel takes the order of a category's levels as given, and so misses most of their noise.
    errors = np.maximum(raw.noise, levels.half)
    leverages = ratios(errors, noise.unit / np.sqrt(noise.precisions[asked.index])) ** 2
    freedom = len(fits.folds[0].half.fit.rows) * float(np.mean(leverages)) if noise.unit else 1.0
    return count, min(freedom * len(fits.folds), count)


def _raw_fall(fits: CrossFit, half: RawEstimates, rest: RawEstimates) -> float:
    """Return the final model's raw errors over a half's.

    The `rest` has twice the rows of the `half`, and each further doubling is taken to do the same.
    """
    ratio = geometric_mean(FOR_ROWS.errors(rest)) / geometric_mean(FOR_ROWS.errors(half))
    return float(np.clip(ratio, 0.5, 1.2)) ** (1 + fits.doublings)


def _with_levels(fall: float, levels: LevelNoise, gaps: float) -> float:
    """The categories' part of the variance has a learning curve of its own."""
    if not (levels.half and gaps):
        return fall
    share = min(math.sqrt(2) * levels.half / gaps, 1.0) ** 2
    return max(fall, math.sqrt(share * (levels.final / levels.half) ** 2 + (1 - share) * fall**2))


def _excess(missed: np.ndarray, held: HeldScores) -> float:
    """The bootstrap's bias² over a half's variance. It `missed` the first of the held rows."""
    first = slice(len(missed))
    spread = root_mean_square(held.scores[first], held.rows.weights[first])
    whole = root_mean_square(ratios(missed, held.scales[first]), held.rows.weights[first])
    return max(2 * min(whole / spread, 1e3) ** 2 - 1, 0) if spread else 0.0


def calibrate(
    fits: CrossFit,
    questions: Questions,
    answers: list[tuple[Answers, Answers]],
    rest: RawEstimates,
    bootstraps: list[np.ndarray],
    levels: LevelNoise,
) -> CalibrationFit:
    own, theirs = (Answers.join([pair[i] for pair in answers]) for i in (0, 1))
    table, link, noise = fits.sample.rows, fits.params.family.link, questions.noise
    weights = np.concatenate([rows.weights for rows in questions.asked])
    asked = table[np.concatenate([rows.index for rows in questions.asked])].but(weights=weights)

    counts = _evidence(fits, noise, asked, own.rows, levels)
    gaps = link.errors(link.score(own.rows.estimate) - link.score(theirs.rows.estimate))
    differences = own.contrasts.on_link(own.contrasts.estimate - theirs.contrasts.estimate)
    sizings = [
        FOR_ROWS.fitted(own.rows, gaps, weights, counts),
        FOR_CONTRASTS.fitted(own.contrasts, differences, np.ones(len(differences)), counts),
        # An average of rows is off by as many of its raw errors as one row is.
        FOR_AVERAGES.fitted(own.rows, gaps, weights, counts),
    ]
    errors = sizings[0].errors(own.rows)
    held = HeldScores(asked, ratios(gaps, errors), errors)

    raw_fall = _raw_fall(fits, answers[0][0].rows, rest)
    fall = 2 ** (-constants.LEARNING_CURVE * (1 + fits.doublings))
    fall = _with_levels(fall, levels, root_mean_square(gaps, weights))
    folds = np.repeat(np.arange(len(answers)), [*map(len, questions.asked)])
    units = _effective_units(table, noise, held, folds)
    factor = fall / raw_fall * evidence.student_factor(units)
    rows, contrasts, means = (sizing.carried(factor, raw_fall) for sizing in sizings)

    excess = _excess(link.errors(np.concatenate(bootstraps)), held)
    expected = math.sqrt(2) * ratios(own.rows.total(), errors).mean()
    return CalibrationFit(
        Calibration(rows, contrasts, means, constants.CONTRIBUTION_FLOOR),
        held._replace(scores=np.abs(held.scores)),
        rows.widths(own.rows, 0.95).std_error * raw_fall**rows.power,
        factor * root_mean_square(held.scores, weights) / expected if expected else 1.0,
        trust(counts[1]) * excess / fall**2,  # only the variance falls as the table grows
    )
