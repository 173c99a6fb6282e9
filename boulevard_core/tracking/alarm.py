"""The alarm: a CUSUM of the misses, against a rate of them that is tolerated.

Testing the nominal rate would sooner or later convict every model, since none is calibrated
exactly. Only outcomes move the test, so reading its verdict costs nothing.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from boulevard_core.evidence import design_effect, effective_count
from boulevard_core.families import FOR_CLASSES
from boulevard_core.model import Model
from boulevard_core.tracking.outcomes import LEVEL, Outcomes

MEMORY = 2048
"""The last outcomes, from which the test learns how dependent and how unequal they are."""

EVERY = 10
"""It is made at each tenth outcome, however the outcomes were batched."""

MOST_LOOKS = 500
"""In one batch. A batch that needs more is looked at less often."""

THRESHOLD = 10.0
"""The log of the likelihood ratio that raises the alarm."""

TOLERATED_ODDS, DRIFTED_ODDS = (15 / 85) / (10 / 90), (30 / 70) / (15 / 85)
"""Factors on the odds of a miss, which take 10% to 15%, and 15% to 30%."""

CALIBRATION_ERRORS, LEAST_EVIDENCE = 1.5, 30
"""A model calibrated on few rows is allowed so many standard errors, but 21% of misses at most."""

GROUP_CORRELATION, TIME_CORRELATION = 1.0, 0.15
"""Assumed for the misses among held-out rows of one group, and of one time."""

LEAST_LOSS_SPREAD = 0.25

HEAVIEST_ROW = 5
"""No row counts for more than so many, so that one alone cannot raise the alarm."""

MANY_CLUSTERS = 6

MOST_DISPERSION = 32
"""So that even one endless cluster raises the alarm, after about 500 misses."""


@dataclass(frozen=True)
class Alarm:
    slope: float
    offset: float
    """An outcome's log likelihood ratio is slope · score + offset."""
    losses: tuple[float, float, float] | None
    """For two classes: the log loss's mean and deviation, and how many deviations count at most."""

    @classmethod
    def of(cls, model: Model) -> Self:
        losses = _held_out_losses(model) if model.schema.classes else None
        nominal = 1 / (1 + losses[2] ** 2) if losses else 1 - LEVEL
        evidence = max(_evidence(model), LEAST_EVIDENCE)
        tolerated = max(_times_odds(nominal, TOLERATED_ODDS), _wilson_bound(nominal, evidence))
        drifted = _times_odds(tolerated, DRIFTED_ODDS)
        return cls(math.log(DRIFTED_ODDS), math.log((1 - drifted) / (1 - tolerated)), losses)

    def scores(self, outcomes: Outcomes) -> np.ndarray:
        """1 for a miss and 0 for a hit.

        A log loss is put on the scale of a miss that has its mean, deviation and maximum. By
        Bennett's inequality, it then raises no more false alarms than that miss would.
        """
        if self.losses is None:
            assert outcomes.inside is not None
            return 1.0 - outcomes.inside
        mean, spread, most = self.losses
        excess = (FOR_CLASSES.deviance(outcomes.y, outcomes.estimate) - mean) / spread
        return (1 + most * np.minimum(excess, most)) / (1 + most**2)

    def rises(self, rise: float, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The CUSUM after each of these outcomes, if it stood at `rise` before them."""
        sums = rise + np.cumsum(weights * (self.slope * scores + self.offset))
        return sums - np.minimum(np.minimum.accumulate(sums), 0)


def first_alarm(rises: np.ndarray, recent: np.ndarray, total: int) -> int | None:
    """After how many outcomes the alarm sounds, if it does at one of those that have `rises`.

    Both arrays end at outcome `total`. `recent` has scores, weights and clusters, from earlier on.
    """
    scores, weights, clusters = recent[0], recent[1], recent[2:]
    earlier, totals = len(scores) - len(rises), np.concatenate([[0], np.cumsum(weights)])
    stops = np.arange(len(scores) - total % EVERY, earlier, -EVERY)[::-1]
    starts = np.maximum(stops - MEMORY, 0)
    bars = THRESHOLD * (totals[stops] - totals[starts]) / (stops - starts)
    rises = rises[stops - earlier - 1]
    high = np.flatnonzero(rises > bars)
    for look in high[:: 1 + len(high) // MOST_LOOKS]:
        rows = slice(starts[look], stops[look])
        if rises[look] > bars[look] * _dispersion(scores[rows], weights[rows], clusters[:, rows]):
            return total - len(scores) + int(stops[look])
    return None


def _dispersion(scores: np.ndarray, weights: np.ndarray, clusters: np.ndarray) -> float:
    """How many of these outcomes count as one that is independent, and of average weight."""
    rows, together = effective_count(weights), 1.0
    change = 1 + int(np.argmin(np.cumsum(weights * (scores - np.average(scores, None, weights)))))
    for labels in clusters:
        values = scores.copy()
        # A rise that many clusters share is the drift itself, and no sign of their dependence.
        if len(np.unique(labels[change:])) >= MANY_CLUSTERS:
            for part in (slice(change), slice(change, None)):
                values[part] -= np.average(scores[part], None, weights[part])
        count = effective_count(np.bincount(np.unique(labels, return_inverse=True)[1], weights))
        # A few clusters may look alike by chance, so their correlation is at least 1 / count.
        together = max(together, design_effect(values, weights, labels), rows / count**2)
    unequal = max(len(weights) / rows, weights.max() / weights.mean() / HEAVIEST_ROW)
    return min(together * unequal, MOST_DISPERSION)


def _evidence(model: Model) -> float:
    """How many independent rows the model's calibration counts as."""
    held, weights = model.diagnostics.calibration, model.training.rows.weights
    together = [
        1 + correlation * (held.held_out_rows / count - 1)
        for count, correlation in [
            (held.held_out_groups, GROUP_CORRELATION),
            (held.held_out_times, TIME_CORRELATION),
        ]
        if count
    ]
    unequal = len(weights) / effective_count(weights)
    return held.held_out_rows / max(unequal, *together, 1)


def _held_out_losses(model: Model) -> tuple[float, float, float]:
    held, mean = model.diagnostics.held_out, model.metrics.log_loss or 0.0
    y, chance = np.array(held.actual), np.array(held.estimate)
    seen, ones, zeros = (FOR_CLASSES.deviance(v, chance) for v in (y, 0 * y + 1, 0 * y))
    # The sample may hold none of a rare class, but the model's own chances allow for it.
    implied = np.mean(chance * (ones - mean) ** 2 + (1 - chance) * (zeros - mean) ** 2)
    spread = max(math.sqrt(implied), float(seen.std()), LEAST_LOSS_SPREAD)
    return mean, spread, float(np.clip((seen.max() - mean) / spread, 3, 10))


def _times_odds(share: float, factor: float) -> float:
    return share * factor / (1 - share + share * factor)


def _wilson_bound(share: float, n: float) -> float:
    """How high the true rate may be, for a model that was calibrated on so few rows or groups."""
    z = CALIBRATION_ERRORS
    reach = z * math.sqrt(share * (1 - share) / n + (z / (2 * n)) ** 2)
    return (share + z * z / (2 * n) + reach) / (1 + z * z / n)
