"""What is lost when a value is blank or a category is new, measured by blanking held rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting.losses import root_mean_square
from boulevard_core.boosting.run import Tick
from boulevard_core.compiled.predicting import blanked_means
from boulevard_core.seeds import Stream, generator
from boulevard_core.tables import Schema, count, listing
from boulevard_core.uncertainty.forecast import LEVELS, Forecast
from boulevard_core.validation.crossfit import CrossFit

MOST_ROWS, FEWEST_ROWS, MOST_CELLS = 600, 150, 100_000
MUCH = 1.25
"""A warning is due where blanks multiply the RMSE by this."""

MANY_BLANKS = 200
EVEN_BLANKS = 5
"""This many real blanks in training count as much as the made ones."""


@dataclass(frozen=True)
class Blanks:
    errors: np.ndarray
    """Of some held rows, in `unit`s."""
    shifts: np.ndarray
    """[feature, row]: what blanking a feature adds to each of those errors."""
    unit: float
    real: np.ndarray
    """For each feature, the share of its shifts that real blanks showed: a blank can be a value."""
    unmet: np.ndarray
    """The share that the distribution does not hold already."""
    masses: np.ndarray
    """The shares of all rows at the two bounds."""

    def growth(self, shares: np.ndarray) -> float:
        """The factor on the mean squared error, if these shares of the features are lost."""
        base = float(np.mean(self.errors**2))
        return float(np.mean(self._errors(shares) ** 2)) / base if base else 1.0

    def growth_by_name(self, schema: Schema) -> dict[str, float]:
        """The same for each feature alone."""
        base = np.mean(self.errors**2) or 1.0
        alone = np.mean((self.errors + self.shifts) ** 2, axis=1) / base
        return dict(zip(schema.names, alone.tolist(), strict=True))

    def _cases(self, X: np.ndarray, schema: Schema) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows that lack the same features, and for each feature 0, 1 if blank, or 2 if new."""
        values = X[:, schema.offsets]
        new = np.signbit(values) & np.array([bool(f.categories) for f in schema.features])
        states = (np.isnan(values) * (1 + new)).astype(np.uint8)
        if len(rows := np.flatnonzero(states.any(axis=1))):
            keys = np.ascontiguousarray(states[rows]).view(f"V{states.shape[1]}").ravel()
            _, case, counts = np.unique(keys, return_inverse=True, return_counts=True)
            for same in np.split(rows[np.argsort(case, kind="stable")], np.cumsum(counts)[:-1]):
                yield same, states[same[0]]

    def widened(self, forecast: Forecast, X: np.ndarray, schema: Schema) -> Forecast:
        lines, masses, before = (
            forecast.lines.copy(),
            forecast.masses.copy(),
            _quantiles(self.errors),
        )
        for rows, states in self._cases(X, schema):
            shares = np.where(states == 1, self.unmet, states / 2)
            if (growth := self.growth(shares)) <= 1.02:
                continue
            # Each quantile's distance from the estimate grows in squares, as a deviation would.
            estimate = forecast.estimate[rows, None]
            added = _square(_quantiles(self._errors(shares))) - _square(before)
            added = np.where(added * (LEVELS - 0.5) > 0, added, 0)  # knowing less narrows nothing
            squares = _square((lines[rows] - estimate) / self.unit) + added
            wider = np.sort(estimate + self.unit * np.sign(squares) * np.sqrt(np.abs(squares)))
            lines[rows] = wider
            masses[rows] += (1 - 1 / growth) * (self.masses - masses[rows])
        return replace(forecast, lines=lines, masses=masses)

    def warnings(self, X: np.ndarray, schema: Schema) -> list[str]:
        affected, worst, blamed = 0, 0.0, np.zeros(len(self.shifts))
        for rows, states in self._cases(X, schema):
            shares = np.where(states == 1, self.real, states / 2)
            if (growth := self.growth(shares)) >= MUCH**2:
                affected, worst = affected + len(rows), max(worst, growth)
                harm = shares * np.abs(self.shifts).mean(axis=1)
                blamed = np.maximum(blamed, harm * (harm >= harm.max() / 3))
        if not affected:
            return []
        names = [schema.names[j] for j in np.argsort(-blamed)[: np.count_nonzero(blamed)]]
        return [
            f"A value that matters is missing, or its category is new, in {affected:,} of "
            f"{count(len(X), 'row')}: {listing(names, 3)}. On held-out rows that made errors up to "
            f"{worst**0.5:.2g} times as large. Prediction intervals are wider to match; fill the "
            "value in for a sharper answer."
        ]

    def _errors(self, shares: np.ndarray) -> np.ndarray:
        lost = np.flatnonzero(shares)
        return self.errors + (shares[lost, None] * self.shifts[lost]).sum(axis=0)


def _square(values: np.ndarray) -> np.ndarray:
    return values * np.abs(values)


def _quantiles(values: np.ndarray) -> np.ndarray:
    return np.interp(LEVELS * (len(values) + 1) - 1, np.arange(len(values)), np.sort(values))


def blank_out(fits: CrossFit, schema: Schema, tick: Tick) -> tuple[np.ndarray, np.ndarray]:
    """Some held rows' errors, and [feature, row] what blanking each feature adds to them."""
    sample, rng = fits.sample, generator(fits.params, Stream.BLANKS)
    wanted = int(np.clip(MOST_CELLS // len(schema.features), FEWEST_ROWS, MOST_ROWS))
    weights = sample.weights_of(fits.held)
    if weights is None:
        chosen = np.sort(rng.permutation(len(fits.held))[:wanted])
    else:
        chosen = np.sort(rng.choice(len(weights), wanted, p=weights / weights.sum()))
    starts = np.cumsum([0, *(len(each.fold.held) for each in fits.folds)])
    owners = np.repeat(np.arange(len(schema.features)), np.diff([*schema.offsets, schema.width]))
    shifts = []
    for each, places in zip(
        fits.folds, np.split(chosen, np.searchsorted(chosen, starts[1:-1])), strict=True
    ):
        ensemble, forest = each.rest.ensemble, each.rest.ensemble.forest
        bins = ensemble.binning.transform(sample.X[fits.held[places]])
        means = blanked_means(
            bins, forest.nodes, forest.roots, forest.starts, ensemble.values, owners
        )
        estimates = ensemble.link(ensemble.rescale * means)
        shifts.append(estimates[-1] - estimates[:-1])
        tick(0)
    rows = fits.held[chosen]
    # Rows that were blank already cannot show what a blank costs.
    present = np.mean(~np.isnan(sample.X[rows])[:, schema.offsets], axis=0)
    found = np.concatenate(shifts, axis=1) / np.sqrt(np.maximum(present, 0.05))[:, None]
    return sample.y[rows] - fits.held_estimates[chosen], found


def measure_blanks(
    fits: CrossFit,
    schema: Schema,
    blanked: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    forecast: Forecast | None,
) -> Blanks:
    """`forecast` is out of sample, for `rows`."""
    errors, shifts = blanked
    unit = root_mean_square(errors) or root_mean_square(shifts) or 1.0
    errors, shifts = errors / unit, shifts / unit
    squares = (fits.residuals[rows] / unit) ** 2
    lost = np.maximum(np.mean((errors + shifts) ** 2, axis=1) - np.mean(errors**2), 1e-9)
    blank = np.isnan(fits.sample.X[rows])[:, schema.offsets]

    def shares(spreads: np.ndarray) -> np.ndarray:
        """Beyond what rows of these spreads miss by when nothing is blank."""
        found = np.ones(len(lost))
        for j in np.flatnonzero(blank.any(axis=0) & ~blank.all(axis=0)):
            gaps = blank[:, j]
            usual = squares[~gaps].mean() * spreads[gaps].mean() / (spreads[~gaps].mean() or 1.0)
            # A few rows may have been lucky. Many have taught the distribution what a blank means.
            n = int(gaps.sum())
            doubt = (2 / n) ** 0.5 * squares[gaps].mean()
            if n >= MANY_BLANKS:
                doubt = -squares[gaps].std() / n**0.5
            missed = squares[gaps].mean() + doubt
            seen = np.clip((missed - usual) / lost[j], 0, 1)
            found[j] = np.sqrt(seen + (1 - seen) / (1 + (n / EVEN_BLANKS) ** 2))
        return np.where(blank.mean(axis=0) > 0.5, 0.0, found)  # then a blank is the usual value

    real, unmet, masses = shares(np.ones(len(rows))), np.ones(len(lost)), np.zeros(2)
    if forecast is not None:
        unmet = shares((np.diff(forecast.quantiles([0.05, 0.95]))[:, 0] / unit) ** 2)
        masses = np.average(forecast.masses, 0, fits.sample.weights_of(rows))
    return Blanks(errors, shifts.astype(np.float32), unit, real, unmet, masses)
