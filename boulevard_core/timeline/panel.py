"""Each series' own past as the baseline of its later rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boulevard_core.boosting.forest import spread
from boulevard_core.evidence import student_scores
from boulevard_core.tables import Feature, Schema, count
from boulevard_core.timeline.calendar import Calendar
from boulevard_core.timeline.cleaning import Scaling
from boulevard_core.timeline.history import History
from boulevard_core.timeline.shapes import Cycles
from boulevard_core.timeline.states import LOGGED, Outlook, States
from boulevard_core.timeline.under import Frame, Strangers, Under
from boulevard_core.uncertainty.forecast import LEVELS
from boulevard_core.validation.copies import hash_rows

OF_THE_PAST = 9
"""Columns that tell the trees of a row's past. Those of the features' changes follow."""

MOST_ALIKE, MOST_NEW_PERIODS, FARTHEST = 128, 2000, 10**7


def key_columns(schema: Schema) -> list[int]:
    return [schema.offsets[schema.names.index(name)] for name in schema.series or ()]


@dataclass(frozen=True)
class Origins:
    """Series at the times that they are forecast from."""

    series: np.ndarray
    states: States
    X: np.ndarray
    """The last row that each had by then."""


@dataclass(frozen=True)
class Panel:
    schema: Schema
    calendar: Calendar
    cycles: Cycles
    horizon: int
    """In periods."""
    history: History
    """The mean of each period's rows; with an exposure, their rate."""
    fitted: np.ndarray
    """For each of those periods, its forecast from the one before."""
    origins: Origins
    """One for each series, in the order of their keys' hashes."""
    within: np.ndarray
    """By series, how far rows of one period differ."""
    lasting: np.ndarray
    """The columns whose change since the origin the trees are told."""
    by_ratio: np.ndarray
    """Whether each of those is always above 0."""
    scaling: Scaling
    framed: bool
    """If not, the link is a log, and the baseline an offset."""
    caution: float = 1.0
    """Held-out errors over those that smoothing expected."""
    share: float = 1.0
    """Of what the trees found, how much was kept."""

    moves = True

    @cached_property
    def hashes(self) -> np.ndarray:
        return hash_rows(self.origins.X, key_columns(self.schema))

    @cached_property
    def time_feature(self) -> Feature:
        return self.schema.features[self.schema.owners[self.schema.time_column]]

    def series_of(self, X: np.ndarray) -> np.ndarray:
        """-1 for a new one."""
        keys = key_columns(self.schema)
        hashes = hash_rows(X, keys)
        places = np.minimum(np.searchsorted(self.hashes, hashes), len(self.hashes) - 1)
        unseen = (np.isnan(X[:, keys]) & np.signbit(X[:, keys])).any(axis=1)
        return np.where((self.hashes[places] == hashes) & ~unseen, places, -1)

    def periods_of(self, X: np.ndarray) -> np.ndarray:
        """A row with no time is taken to be halfway through the horizon."""
        times = X[:, self.schema.time_column]
        periods = self.calendar.periods(np.where(np.isnan(times), self.calendar.last, times))
        return np.where(np.isnan(times), (self.horizon + 1) // 2, periods.clip(-FARTHEST, FARTHEST))

    def were_trained_on(self, X: np.ndarray) -> np.ndarray:
        series = self.series_of(X)
        return (series >= 0) & ~np.isnan(self.history.at(series, self.periods_of(X)))

    def next_rows(self) -> np.ndarray:
        """Each series' last row, moved on by one period."""
        X, j = self.origins.X.copy(), self.schema.time_column or 0
        times = self.time_feature.at_times(self.calendar.times(self.history.last + 1))
        X[:, j : j + times.shape[1]] = times
        return np.column_stack([X, np.zeros((len(X), len(self.schema.derived or ())))])

    def under(self, X: np.ndarray) -> Under:
        series = self.series_of(X)
        return self.seen_from(X, series, self.periods_of(X), np.flatnonzero(series < 0))

    def seen_from(
        self, X: np.ndarray, which: np.ndarray, periods: np.ndarray, new: np.ndarray
    ) -> Under:
        """`which` are the rows' places among the origins, but for the `new` rows."""
        ahead, steps, outlook = self._outlook(which, periods)
        late, strangers = steps > self.horizon, None
        past = self.guesses(which, periods)
        if len(new):
            strangers, alike = self._strangers(new, periods[new])
            for own, theirs in zip(outlook, alike, strict=True):
                own[new] = theirs
            ahead[new], late[new], past[:, new] = False, periods[new] > self.horizon, np.nan
        mean, deviation, doubt, wobble, level, trend = outlook
        ages = self.origins.states.ages[which]
        sizes = {
            "noise": deviation,
            "level": np.maximum(np.abs(mean), deviation),
            "same": 0 * mean + 1,
        }
        scale = sizes[self.scaling]
        if not self.framed:  # A series that has had nothing yet may still have something.
            scale = np.maximum(mean, deviation / (ages + 2))
        seen = X.copy()
        seen[:, self.schema.time_column] = 0  # Errors of late say nothing of those to come.
        seen[:, self.schema.width - len(self.schema.derived or ()) :] = np.column_stack(
            [
                np.minimum(steps, self.horizon),
                np.minimum(ages, 3 * max(self.cycles.season, 4)),
                np.log(np.abs(level) + deviation),
                np.log(deviation / (np.abs(level) + deviation)),
                *(np.nan_to_num(part / scale) * ahead for part in (trend, mean - level - trend)),
                *(np.nan_to_num((past - mean) / scale) * ahead),
                self._changes(X, which) * ahead[:, None],
            ]
        )
        frame = Frame(mean, scale) if self.framed else None
        offset = np.zeros(len(X)) if self.framed else np.log(scale)
        errors = np.array([self.caution * doubt, wobble]) / scale
        doubt, wobble = errors if self.framed else np.arcsinh(errors)
        spreads = deviation / scale if self.framed else deviation
        return Under(seen, offset, frame, spreads, doubt, wobble, late, strangers)

    def warnings(self, X: np.ndarray, under: Under) -> list[str]:
        texts, rows = [], count(len(X), "row")
        if under.strangers:
            texts.append(
                f"The series is new in {len(under.strangers.rows):,} of {rows}. With no past to go "
                "by, the estimate is the mean of the other series, and the intervals span them."
            )
        # Rows that are late for every series have a warning of their own.
        if under.late.any() and (far := np.sum(under.late & (self.periods_of(X) <= self.horizon))):
            texts.append(
                f"The series had no value for longer than the horizon in {far:,} of {rows}. The "
                "intervals are wider to match, but nothing was checked so far from a series' rows."
            )
        return texts

    def guesses(self, which: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """[3, row]: the origin's value, and the latest known from a season and a wave before."""
        series, cycles = self.origins.series[which], self.cycles
        origins = self.history.first[series] + self.origins.states.ages[which]
        lengths = np.array([1, cycles.season, round(cycles.wave / cycles.season) * cycles.season])
        lengths = np.maximum(lengths, 1)[:, None]
        return self.history.at(series, periods + (origins - periods) // lengths * lengths)

    def _outlook(
        self, which: np.ndarray, periods: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Outlook]:
        """Whether each row is after its origin; how far it is from a known period; its forecast."""
        history, states, series = self.history, self.origins.states, self.origins.series[which]
        steps = periods - history.first[series] - states.ages[which]
        ahead, places = steps > 0, history.places(series, periods)
        since = np.maximum(places - history.known_by(places), history.first[series] - periods)
        steps = np.where(ahead, steps, np.maximum(since, 1))
        found = states.outlook(which, steps, self.cycles)
        mean = np.where(ahead, found.mean, self.fitted[places])
        ratios = np.clip(np.abs(mean) / np.maximum(np.abs(found.mean), 1e-300), 1e-3, 1e3)
        growth = np.where(ahead, 1, ratios ** states.shares[which, LOGGED])
        # Nothing was checked past the horizon, and real series stray further than their shapes do.
        beyond = np.maximum(steps / self.horizon, 1) ** 0.25 - 1
        doubt, within = growth * found.doubt, self.within[series]
        more = doubt * np.sqrt(beyond * (beyond + 2))
        deviation = np.hypot(np.hypot(growth * found.deviation, within), more)
        level = np.where(ahead, found.level, mean)
        errors = deviation, np.hypot(doubt, more), growth * found.wobble
        return ahead, steps, Outlook(mean, *errors, level, found.trend)

    def _changes(self, X: np.ndarray, which: np.ndarray) -> np.ndarray:
        now, then = X[:, self.lasting], self.origins.X[:, self.lasting][which]
        ratios = np.log(np.maximum(now, 1e-300)) - np.log(np.maximum(then, 1e-300))
        return np.where(self.by_ratio, ratios, now - then)

    def _strangers(self, rows: np.ndarray, periods: np.ndarray) -> tuple[Strangers, Outlook]:
        """A new series is taken for one more like the others: Student's t, on a scale like logs."""
        lately = np.flatnonzero(self.history.last > -self.horizon)
        others = lately[spread(len(lately), MOST_ALIKE)]
        distinct, places = np.unique(periods, return_inverse=True)
        found = []
        for part in np.array_split(distinct, 1 + len(distinct) // MOST_NEW_PERIODS):
            *_, each = self._outlook(np.tile(others, len(part)), np.repeat(part, len(others)))
            means, noise = (values.reshape(len(part), -1) for values in (each.mean, each.deviation))
            unit, k = np.quantile(noise, 0.1, axis=1, keepdims=True), len(others)
            scores = np.arcsinh(means / unit)
            apart = scores.var(axis=1, ddof=1) * (1 + 1 / k) if k > 1 else 1.0
            spreads = np.sqrt(
                apart + np.mean((noise / np.hypot(means, np.hypot(unit, noise / 2))) ** 2, 1)
            )
            reach = np.outer(spreads, student_scores(LEVELS, k - 1)).clip(-15, 15)
            curves = unit * np.sinh(scores.mean(axis=1, keepdims=True) + reach)
            doubt = unit[:, 0] * (means / unit).std(axis=1) + (k == 1) * np.abs(means[:, 0])
            found.append(np.column_stack([means.mean(axis=1), noise.mean(axis=1), doubt, curves]))
        table = np.concatenate(found)[places]
        mean, deviation, doubt = table[:, :3].T
        alike = Outlook(mean, deviation, doubt, doubt / len(others) ** 0.5, mean, 0 * mean)
        return Strangers(rows, table[:, 3:], mean), alike
