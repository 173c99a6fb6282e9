"""What is lost when a value is blank or a category is new, measured by blanking held rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.losses import root_mean_square
from boulevard_core.boosting.proxies import Proxies, patterns
from boulevard_core.boosting.run import Tick
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.seeds import Stream, generator
from boulevard_core.tables import Schema, count, listing
from boulevard_core.uncertainty.forecast import LEVELS, Forecast
from boulevard_core.validation.crossfit import CrossFit

MOST_ROWS, FEWEST_ROWS, MOST_CELLS = 400, 100, 20_000
MOST_BYTES = 30_000_000
MUCH = 1.25
"""A warning is due where blanks multiply the RMSE by this."""

MARGIN = 1.05
"""Shifts are known from few rows, and those of several blanks do not quite add up."""

MANY_BLANKS = 200
EVEN_BLANKS = 5
"""This many real blanks in training count as much as the made ones."""


@dataclass(frozen=True)
class Blanks:
    errors: np.ndarray
    """Of some held rows, in `unit`s."""
    shifts: np.ndarray
    """[feature, row]: what blanking a feature adds to each of those errors."""
    filled_shifts: np.ndarray
    """The same where the blank is then filled from its proxies."""
    unit: float
    real: np.ndarray
    """For each feature, the share of its shifts that real blanks showed: a blank can be a value."""
    unmet: np.ndarray
    """The share that the distribution does not hold already."""
    masses: np.ndarray
    """The shares of all rows at the two bounds."""

    @cached_property
    def _base(self) -> float:
        """Never 0, since a blank costs an exact fit the most."""
        return float(np.mean(self.errors**2)) or 1e-12

    def _growth(self, errors: np.ndarray) -> float:
        """The factor on the mean squared error."""
        return float(np.mean(errors**2)) / self._base

    def growth_by_name(self, schema: Schema) -> dict[str, float]:
        """The same for each feature alone."""
        alone = np.mean((self.errors + self.shifts) ** 2, axis=1) / self._base
        return dict(zip(schema.names, alone.tolist(), strict=True))

    def _cases(
        self, X: np.ndarray, schema: Schema, proxies: Proxies | None, shares: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows that lack the same features; those; and their shifts, by `shares` for a blank."""
        values = X[:, schema.offsets]
        levels = np.take(schema.cardinalities, schema.offsets)
        # A new category is no part of the few that set the mean and showed the spread.
        new, strange = np.signbit(values) & (levels > 0), 1 + 3 / np.maximum(levels, 3)
        states = np.isnan(values) * (1 + new)
        for rows in patterns(states, np.flatnonzero(states.any(axis=1))):
            lost = np.flatnonzero(state := states[rows[0]])
            shifts = np.where(state == 1, shares, strange)[lost, None] * self.shifts[lost]
            if proxies is not None:
                places, _ = proxies.filled(np.isnan(X[rows[0], proxies.columns]))
                filled = np.isin(np.take(schema.offsets, lost), proxies.columns[places])
                shifts[filled] = self.filled_shifts[lost[filled]]
            yield rows, lost, shifts

    def widened(
        self, forecast: Forecast, X: np.ndarray, schema: Schema, proxies: Proxies | None
    ) -> Forecast:
        lines, masses, before = (
            forecast.lines.copy(),
            forecast.masses.copy(),
            _quantiles(self.errors),
        )
        for rows, _, shifts in self._cases(X, schema, proxies, self.unmet):
            errors = self.errors + MARGIN * shifts.sum(axis=0)
            if (growth := self._growth(errors)) <= 1.02:
                continue
            # Each quantile's distance from the estimate grows in squares, as a deviation would.
            estimate = forecast.estimate[rows, None]
            added = _square(_quantiles(errors)) - _square(before)
            added = np.where(added * (LEVELS - 0.5) > 0, added, 0)  # knowing less narrows nothing
            squares = _square((lines[rows] - estimate) / self.unit) + added
            wider = np.sort(estimate + self.unit * np.sign(squares) * np.sqrt(np.abs(squares)))
            lines[rows] = wider
            masses[rows] += (1 - 1 / growth) * (self.masses - masses[rows])
        return replace(forecast, lines=lines, masses=masses)

    def warnings(self, X: np.ndarray, schema: Schema, proxies: Proxies | None) -> list[str]:
        affected, worst, blamed = 0, 0.0, np.zeros(len(self.shifts))
        for rows, lost, shifts in self._cases(X, schema, proxies, self.real):
            if (growth := self._growth(self.errors + shifts.sum(axis=0))) >= MUCH**2:
                affected, worst = affected + len(rows), max(worst, growth)
                harm = np.abs(shifts).mean(axis=1)
                blamed[lost] = np.maximum(blamed[lost], harm * (harm >= harm.max() / 3))
        if not affected:
            return []
        names = [schema.names[j] for j in np.argsort(-blamed)[: np.count_nonzero(blamed)]]
        times = f"up to {worst**0.5:.2g}" if worst < 99**2 else "a hundred or more"
        return [
            f"A value that matters is missing, or its category is new, in {affected:,} of "
            f"{count(len(X), 'row')}: {listing(names, 3)}. On held-out rows that made errors "
            f"{times} times as large. Prediction intervals are wider to match; fill the value in "
            "for a sharper answer."
        ]


def _square(values: np.ndarray) -> np.ndarray:
    return values * np.abs(values)


def _quantiles(values: np.ndarray) -> np.ndarray:
    return np.interp(LEVELS * (len(values) + 1) - 1, np.arange(len(values)), np.sort(values))


def _blanked(ensemble: Ensemble, X: np.ndarray, schema: Schema) -> np.ndarray:
    """[whether filled, feature, row]: the estimates with each feature blank in turn."""
    if len(X) > 1 and len(X) * schema.width**2 > MOST_BYTES:
        return np.dstack([_blanked(ensemble, part, schema) for part in np.array_split(X, 2)])
    bins, proxies = ensemble.binning.transform(X), ensemble.binning.proxies
    changed = np.repeat(bins[None], len(schema.features), axis=0)
    for each, (start, end) in zip(changed, pairwise([*schema.offsets, schema.width]), strict=True):
        each[:, start:end] = MISSING

    def estimates(blocks: np.ndarray) -> np.ndarray:
        return ensemble.predict_binned(blocks.reshape(-1, bins.shape[1])).reshape(blocks.shape[:2])

    found = np.repeat(estimates(changed)[None], 2, axis=0)
    if proxies is not None:
        features = np.isin(schema.offsets, proxies.columns[proxies.fillable])
        changed = changed[features]
        proxies.fill(changed.reshape(-1, bins.shape[1]))
        found[1, features] = estimates(changed)
    return found


def blank_out(fits: CrossFit, schema: Schema, tick: Tick) -> tuple[np.ndarray, np.ndarray]:
    """Some held rows' errors, and [whether filled, feature, row] what a blank adds to them."""
    sample, rng = fits.sample, generator(fits.params, Stream.BLANKS)
    wanted = int(np.clip(MOST_CELLS // len(schema.features), FEWEST_ROWS, MOST_ROWS))
    weights = sample.weights_of(fits.held)
    # Of as few folds as have enough rows, since each costs a pass for every feature.
    ends = np.cumsum([len(each.fold.held) for each in fits.folds])
    if not fits.scheme.clusterings:
        ends = ends[: 1 + np.searchsorted(ends, wanted / 2)]
    if weights is None:
        chosen = np.sort(rng.permutation(ends[-1])[:wanted])
    else:
        weights = weights[: ends[-1]]
        chosen = np.sort(rng.choice(len(weights), wanted, p=weights / weights.sum()))
    rows, parts = fits.held[chosen], []
    for each, part in zip(
        fits.folds, np.split(rows, np.searchsorted(chosen, ends[:-1])), strict=False
    ):
        parts.append(_blanked(each.rest.ensemble, sample.X[part], schema))
        tick(0)
    y, estimates = sample.y[rows], fits.held_estimates[chosen]
    # What trees make of a blank that they never saw differs from fit to fit. The final one has seen
    # these rows, which flatters it, so it is believed only where it does worse.
    theirs, own = (
        np.concatenate(parts, axis=2),
        _blanked(fits.full.ensemble, sample.X[rows], schema),
    )
    unit = root_mean_square(y - theirs) or 1.0
    worse = np.sum(((y - own) / unit) ** 2 - ((y - theirs) / unit) ** 2, axis=2, keepdims=True) > 0
    # Rows that were blank already cannot show what a blank costs.
    present = np.mean(~np.isnan(sample.X[rows])[:, schema.offsets], axis=0)
    shifts = (estimates - np.where(worse, own, theirs)) / np.sqrt(np.maximum(present, 0.05))[
        :, None
    ]
    return y - estimates, shifts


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
    errors, (shifts, filled) = errors / unit, (shifts / unit).astype(np.float32)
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
    return Blanks(errors, shifts, filled, unit, real, unmet, masses)
