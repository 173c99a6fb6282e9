"""Fitting a `Trend`: a penalised regression on time and the features together."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from boulevard_core.boosting.sample import Sample
from boulevard_core.evidence import root_mean_square
from boulevard_core.params import Params
from boulevard_core.rows import PERIODS, STRETCHES, Rows, stretches_of
from boulevard_core.seeds import Stream, generator
from boulevard_core.tables import Schema
from boulevard_core.timeline.basis import Basis
from boulevard_core.timeline.calendar import too_short_cycles
from boulevard_core.timeline.trend import Trend

MOST_ROWS = 12_000
"""The regression has a few hundred terms at most, so more rows would only cost time."""
PIECES = 12
"""The trend is straight within each of so many equal pieces of the training stretch."""
STIFFNESS = 3e-3
"""The cost of a squared change of slope, beside the mean squared error."""
MOST_STEPS = 2
"""One step can then undo another, as at the two ends of a closure."""
CLEAR_RISE, CLEAR_STEP = 2.5, 4.5
"""In standard errors. A step is looked for at many times, so it needs more."""


class _Solution(NamedTuple):
    terms: np.ndarray
    matrix: np.ndarray
    shares: np.ndarray
    residuals: np.ndarray


class TrendFitter:
    """Fits the trend of a table, or of its earlier rows, beside its features' additive effects."""

    def __init__(self, sample: Sample, schema: Schema, given: Params) -> None:
        rows = sample.rows
        some = generator(given, Stream.TREND).permutation(len(rows))[:MOST_ROWS]
        X = sample.X[some]
        # A copy's entry in `rows.times` is its original's, which would put it out of order.
        times = rows.times[some] if schema.time_column is None else X[:, schema.time_column]
        # A column that only ever rises or falls with time is the trend under another name.
        changes = np.diff(X[np.argsort(times, kind="stable")], axis=0)
        others = np.flatnonzero((changes > 0).any(axis=0) & (changes < 0).any(axis=0))
        others = np.setdiff1d(others, too_short_cycles(schema))
        self._basis = Basis.of(X, rows.y[some], schema, others.tolist())
        self._sample, self._schema, self._family = sample, schema, given.family

    def offsets(self, rest: Rows) -> np.ndarray:
        """Return the offsets of all rows, by a trend that has seen nothing later than `rest`."""
        every = self._sample.rows
        later = every.times > rest.times.max()
        trend = self.on(every[~later])
        return every.offset + trend.at(np.where(later, trend.as_told(every.times), every.times))

    def on(self, rows: Rows) -> Trend:
        """Return the trend of these rows. It is flat unless they show a clear rise, fall or step.

        The last piece's slope is carried on as far as it has been steady. Steadiness is
        mean(slope)² / mean(slope²) over the pieces, which is 1 for a straight line. The share that
        goes on is its square, since smoothing makes even a random walk look fairly steady.
        """
        clock = self._schema.clock
        assert clock
        first, last = rows.times.min(), rows.times.max()
        knots = np.linspace(first if first < last else last - max(abs(last), 1), last, PIECES + 1)
        flat = Trend(self._schema.time_column, knots, 0 * knots, 0.0, clock.reach)
        if len(np.unique(knots)) <= PIECES or len(rows) < PIECES:
            return flat
        places, weights = rows.thinned(MOST_ROWS, np.random.default_rng(0))
        rows = rows[places].but(weights=weights)
        direction = (self._schema.monotone or {}).get(clock.feature or "", 0)
        # Each term of the trend rises from one time to another: the pieces, and then any steps.
        spans, others = np.c_[knots[:-1], knots[1:]], self._basis(self._sample.X[rows.index])
        while True:
            design = np.column_stack([_ramps(rows.times, spans), np.ones(len(rows)), others])
            found = self._solve(rows, design, len(spans))
            if len(spans) == PIECES + MOST_STEPS or not (step := _step(rows, found.residuals)):
                break
            spans = np.vstack([spans, step])
        flat_parts = np.zeros(len(spans), bool)
        while (wrong := (direction * found.terms[: len(spans)] < 0) & ~flat_parts).any():
            flat_parts |= wrong
            found = self._solve(rows, design, len(spans), np.flatnonzero(flat_parts))
        own, knots = design[:, : len(spans)], np.unique(spans)
        rises = np.where(flat_parts, 0, found.terms[: len(spans)])
        values = _ramps(knots, spans) @ rises - rows.mean(own @ rises)

        # Sandwich standard errors, in which each stretch of time or group counts once.
        questions = np.zeros((design.shape[1], 3))
        questions[: len(spans), :2] = np.c_[np.ones(len(spans)), 1 - found.shares @ own]
        questions[PIECES - 1, 2] = PIECES
        pulls = (
            (design @ np.linalg.solve(found.matrix, questions)).T * found.shares * found.residuals
        )
        of_rise, of_end, of_slope = (math.hypot(*np.bincount(rows.units, each)) for each in pulls)
        if len(spans) == PIECES and np.ptp(values) <= CLEAR_RISE * of_rise:
            return flat

        slopes = PIECES * rises[:PIECES]
        steadiness = (slopes.mean() / (root_mean_square(slopes) or 1.0)) ** 2
        carried = steadiness**2
        # Another sample may carry on some of the slope that this one leaves.
        of_slope = math.hypot(carried * of_slope, (1 - carried) * slopes[-1] / 2)
        trend = Trend(
            flat.column, knots, values, carried * slopes[-1], flat.reach, of_end, of_slope
        )
        ages = (last - spans[PIECES:, 0]) / np.ptp(knots)
        if len(ages) and ages.min() < 1 / PERIODS:
            return replace(trend, leap=rises[PIECES + ages.argmin()], leap_age=ages.min())
        return trend

    def _solve(
        self, rows: Rows, design: np.ndarray, of_trend: int, flat: np.ndarray | None = None
    ) -> _Solution:
        """By a GLM's steps, where the loss calls for them. The terms `flat` are held at 0."""
        family, bends = self._family, PIECES * np.diff(np.eye(PIECES), axis=0)
        penalty = np.diag(np.where(np.arange(design.shape[1]) > of_trend, 1 / len(rows), 1e-9))
        penalty[:PIECES, :PIECES] += STIFFNESS * bends.T @ bends
        if flat is not None:
            penalty[flat, flat] += 1e12
        start, terms = family.start(rows).baseline + rows.offset, np.zeros(design.shape[1])
        residuals, precisions = family.working(rows, family.link.mean(start))
        for _ in range(1 if family.linear else 4):
            shares = rows.weights * precisions / (rows.weights @ precisions)
            rooted = design * np.sqrt(shares)[:, None]
            matrix = rooted.T @ rooted + penalty
            step = np.linalg.solve(matrix, (shares * residuals) @ design - penalty @ terms)
            terms += step / max(np.abs(design @ step).max() / 3 * family.link.curved, 1)
            residuals, precisions = family.working(rows, family.link.mean(start + design @ terms))
        return _Solution(terms, matrix, shares, residuals)


def _ramps(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    return np.clip((times[:, None] - spans[:, 0]) / (spans[:, 1] - spans[:, 0]), 0, 1)


def _step(rows: Rows, residuals: np.ndarray) -> tuple[float, float] | None:
    """Two times between which the level jumps, far more than it moves between other stretches."""
    labels = stretches_of(rows.times, STRETCHES)
    means = np.bincount(labels, residuals * rows.weights) / np.bincount(labels, rows.weights)
    if len(means) < PIECES:
        return None
    pairs, usual = (means[1:] + means[:-1]) / 2, np.median(np.abs(np.diff(means))) / 0.6745
    jumps = np.abs(np.append(pairs[3:] - pairs[:-3], (means[-1] - pairs[-3]) / 1.25))
    if jumps.max() <= CLEAR_STEP * max(usual, 1e-9 * np.abs(rows.y).max()):
        return None
    near = (labels >= jumps.argmax()) & (labels < jumps.argmax() + 5)
    times, places = np.unique(rows.times[near], return_inverse=True)
    sums, sizes = (
        np.bincount(places, rows.weights[near] * by).cumsum() for by in (residuals[near], 1)
    )
    # The split that explains most, as a tree's would.
    gains = np.abs(sums - sizes * sums[-1] / sizes[-1])[:-1] / np.sqrt(
        (sizes * (sizes[-1] - sizes))[:-1]
    )
    return times[gains.argmax()], times[gains.argmax() + 1]
