"""What the trees are grown on: the table as it is, over a trend, or over each series' own past."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from boulevard_core import advice
from boulevard_core.boosting.run import Fit
from boulevard_core.boosting.sample import Sample
from boulevard_core.evidence import normal_bound
from boulevard_core.families import FOR_NUMBERS
from boulevard_core.kernel.training_rows import TrainingRows
from boulevard_core.params import Params
from boulevard_core.reports import CalibrationReport, Horizon, Suspect
from boulevard_core.rows import Rows
from boulevard_core.tables import Dataset, Schema
from boulevard_core.tables.dates import DAY
from boulevard_core.timeline.calendar import too_short_cycles
from boulevard_core.timeline.panel import Panel
from boulevard_core.timeline.panel_fit import Layout, follow, lay_out
from boulevard_core.timeline.trend import Trend
from boulevard_core.timeline.trend_choice import choose_trend
from boulevard_core.timeline.trend_doubts import with_doubts
from boulevard_core.uncertainty.sharing import Correlations, Sharing, Ties, stretches
from boulevard_core.validation.baselines import constant_guesses
from boulevard_core.validation.choosing import better_family, first_family
from boulevard_core.validation.copies import rows_of
from boulevard_core.validation.crossfit import CrossFit, OutOfFold
from boulevard_core.validation.folds import horizon, with_horizon
from boulevard_core.validation.trust import best_share, with_share
from boulevard_core.workers import Workers


def ground_for(dataset: Dataset, given: Params, workers: Workers) -> "Ground":
    if layout := lay_out(dataset):
        return OverSeries(dataset, layout, given, workers)
    over = OverTrend if dataset.schema.clock and not dataset.schema.classes else Ground
    return over(dataset, given, workers)


class Ground:
    """Only a constant lies under the trees."""

    fold_offsets: Callable[[Rows], np.ndarray] | None = None

    def __init__(self, dataset: Dataset, given: Params, workers: Workers) -> None:
        schema, family = dataset.schema, first_family(dataset, given)
        rows = rows_of(dataset, family)
        if schema.clock:
            rows = with_horizon(rows, schema.clock.reach) if schema.clock.reach else rows
            schema = _reaching(schema, schema.clock.reach or horizon(rows))
        sample = Sample.of(dataset.X, rows, schema).without(too_short_cycles(schema))
        if given.loss is None and family is FOR_NUMBERS:
            family = better_family(sample, given, workers)
        if family is not FOR_NUMBERS:
            sample = sample.at(rows.but(rare=family.rare(rows.y)))
        self.sample, self.params = sample, given.but(loss=family.name)
        self.schema = self.trees_schema = schema
        self._dataset, self._table, self._positions = dataset, sample.rows, rows.index

    @property
    def horizon(self) -> Horizon | None:
        if (clock := self.schema.clock) is None:
            return None
        if clock.dates:
            return Horizon(length=clock.reach / DAY, unit="days")
        return Horizon(length=clock.reach, unit=None)

    def checked(self, final: Fit, fits: CrossFit) -> tuple[Fit, CrossFit, Trend | Panel | None]:
        """Also the baseline, with what the folds have shown of its errors."""
        return final, fits, None

    def shown(self, held: OutOfFold) -> OutOfFold:
        """In the target's units."""
        return held

    def guesses(self, fits: CrossFit) -> dict[str, np.ndarray]:
        return constant_guesses(fits, self._table)

    def suspects(
        self, fits: CrossFit, growth: Mapping[str, float], workers: Workers
    ) -> list[Suspect]:
        return advice.find_suspects(fits, self._dataset, growth, workers)

    def kept(self, final: Fit) -> TrainingRows:
        rows, dataset, index = final.rows, self._dataset, self._positions[final.rows.index]
        codes = dataset.X[np.ix_(index, final.ensemble.binning.categories)]
        return TrainingRows(
            Rows.of(rows.y, rows.outputs, **rows.given()),
            final.bins,
            np.nan_to_num(codes, nan=-1).astype(np.int32),
            index,
            dataset.rows[index],
            np.zeros(0) if self.trees_schema is self.schema else dataset.y[index],
            np.zeros(0) if dataset.offset is None else dataset.offset[index],
        )

    def sharing(self, final: Fit, fits: CrossFit, dispersion: float) -> Sharing:
        every, n = fits.every, len(self.sample.rows)
        seen = self.shown(every[fits.distinct_held.index] if every.rows.timed else every)
        rows, estimates, places = seen.rows, np.atleast_2d(seen.estimates), np.full(n, -1)
        y = rows.y == np.arange(rows.outputs)[:, None] if rows.outputs > 1 else rows.y
        places[final.rows.index] = np.arange(len(final.rows))
        sizes = np.ones(n) if fits.spreads is None else fits.spreads
        sizes = sizes if fits.scales is None else sizes * fits.scales
        rest = sizes[rows.index], self._ties(rows), dispersion
        return Sharing.of(rows, places[rows.index], y - estimates, estimates, *rest)

    def report(self, found: CalibrationReport, sharing: Sharing) -> CalibrationReport:
        return found

    def _ties(self, rows: Rows) -> Ties | None:
        if (clock := self.schema.clock) and not rows.grouped:
            return Ties(rows.periods, stretches(rows.times, clock.reach), rows.times)
        return Ties(rows.periods, rows.groups, rows.times) if rows.grouped else None


class OverTrend(Ground):
    def __init__(self, dataset: Dataset, given: Params, workers: Workers) -> None:
        super().__init__(dataset, given, workers)
        fitter, splits_time = choose_trend(self.sample, self.schema, self.params, workers)
        self._trend = fitter.on(rows := self._table).trend
        if self._trend.moves:
            self.sample = self.sample.at(rows.but(offset=rows.offset + self._trend.at(rows.times)))
            self.fold_offsets = fitter.offsets
        if not splits_time:
            self.sample = self.sample.without(self.schema.time_column)

    def checked(self, final: Fit, fits: CrossFit) -> tuple[Fit, CrossFit, Trend]:
        trend, spreads = with_doubts(self._trend, fits)
        return final, replace(fits, spreads=spreads), trend


class OverSeries(Ground):
    def __init__(self, dataset: Dataset, layout: Layout, given: Params, workers: Workers) -> None:
        family = first_family(dataset, given)
        self._followed = followed = follow(dataset, layout, family, workers)
        end = layout.calendar.times(np.array([layout.horizon]))[0] - layout.calendar.last
        self.schema = self.trees_schema = _reaching(followed.panel.schema, float(end))
        if followed.under.frame:
            self.trees_schema = self.schema.but(support=None)
        self.sample = Sample.of(followed.under.X, followed.rows, self.trees_schema)
        self.params = given.but(loss=family.name)
        self._dataset, self._positions, self._periods = dataset, followed.positions, layout.periods

    @property
    def horizon(self) -> Horizon | None:
        found, clock = super().horizon, self._dataset.schema.clock
        assert found
        assert clock
        if (calendar := self._followed.panel.calendar).coding:
            return Horizon(length=self._followed.panel.horizon * calendar.step, unit=None)
        given = clock.reach / (DAY if clock.dates else 1)
        # As it was given, unless that was rounded to whole periods.
        return (
            found.model_copy(update={"length": given})
            if abs(given / found.length - 1) < 0.04
            else found
        )

    def checked(self, final: Fit, fits: CrossFit) -> tuple[Fit, CrossFit, Panel]:
        under, deviations = self._followed.under, self._followed.under.spread
        if self.schema.exposure:
            deviations = deviations * np.exp(self.sample.rows.offset - under.offset)
        forecasts = np.unique(np.c_[self._followed.series, self._followed.blocks], axis=0)
        final, fits = with_share(final, fits, best_share(fits, deviations, len(forecasts)))
        misses = np.abs(fits.held.rows.y - fits.held.estimates) / deviations[fits.held.rows.index]
        caution = float(np.clip(np.quantile(misses, 0.9) / normal_bound(0.9), 1, 3))
        panel = replace(self._followed.panel, schema=self.schema, caution=caution, share=fits.share)
        spreads = None if self.schema.exposure else under.spread
        return (
            final,
            replace(fits, spreads=spreads, scales=under.frame and under.frame.scale),
            panel,
        )

    def shown(self, held: OutOfFold) -> OutOfFold:
        if not (frame := self._followed.under.frame):
            return held
        index = held.rows.index
        estimates = frame.location[index] + frame.scale[index] * held.estimates
        rows = held.rows.but(y=self._dataset.y[self._positions[index]])
        return replace(held, rows=rows, estimates=estimates.clip(*self.schema.allowed.span))

    def guesses(self, fits: CrossFit) -> dict[str, np.ndarray]:
        return {name: each[fits.held.rows.index] for name, each in self._followed.guesses.items()}

    def suspects(
        self, fits: CrossFit, growth: Mapping[str, float], workers: Workers
    ) -> list[Suspect]:
        return []

    def report(self, found: CalibrationReport, sharing: Sharing) -> CalibrationReport:
        """Each time counts for as many series as err independently then."""
        shared, times = Correlations(*sharing.correlations[0]), found.held_out_times or 1
        rows = (found.effective_rows or found.held_out_rows) / times
        count = max(round(times * rows / (1 + (rows - 1) * (shared.period + shared.time))), 1)
        changes = {"effective_rows": count, "highest_level": count / (count + 1)}
        return (
            found.model_copy(update=changes | {"held_out_times": None}) if count > times else found
        )

    def _ties(self, rows: Rows) -> Ties:
        followed, index = self._followed, rows.index
        periods = self._periods[self._positions[index]]
        return Ties(followed.blocks[index], followed.series[index], periods)


def _reaching(schema: Schema, reach: float) -> Schema:
    assert schema.clock
    return schema.but(clock=schema.clock.model_copy(update={"reach": reach}))
