"""The checks of a stored `Trend` or `Panel`."""

from typing import get_args

import numpy as np

from boulevard_core.model import Model
from boulevard_core.modelfile.requiring import require, require_finite, require_sizes, within
from boulevard_core.tables.dates import LIMITS
from boulevard_core.timeline import codes
from boulevard_core.timeline.calendar import LONGEST_SEASON, Calendar
from boulevard_core.timeline.cleaning import Scaling
from boulevard_core.timeline.history import History
from boulevard_core.timeline.panel import FARTHEST, OF_THE_PAST, Panel
from boulevard_core.timeline.states import VARIANCES
from boulevard_core.timeline.trend import Trend


def validate_timeline(model: Model) -> None:
    schema, timeline = model.schema, model.timeline
    require(timeline is None or (schema.clock and not schema.classes), "time")
    require(bool(model.panel) == bool(schema.derived) >= bool(schema.series), "series")
    if isinstance(timeline, Trend):
        _validate_trend(timeline)
    elif isinstance(timeline, Panel):
        require(timeline.framed != model.params.family.link.curved, "series")
        _validate_panel(timeline)


def _validate_trend(trend: Trend) -> None:
    require_finite(trend.knots, trend.values, trend.slope, trend.leap)
    require_sizes(trend.leap_age)
    require(trend.leap_age or not trend.leap, "trend")
    require(len(trend.knots) == len(trend.values) > 1 and trend.noise, "trend")
    require(np.diff(trend.knots).min() >= 0 and np.ptp(trend.knots), "trend")
    require_sizes(trend.reach, trend.end_error, trend.slope_error, trend.slope_doubt, trend.noise)


def _validate_calendar(calendar: Calendar) -> None:
    require_finite(calendar.last, calendar.step)
    require(calendar.step > 0 and 0 <= calendar.months < FARTHEST, "calendar")
    require(abs(calendar.zone) < 1e6 and calendar.open.view("u1").max(initial=0) == 1, "calendar")
    require(calendar.coding in ((0,) if calendar.dates else (0, *codes.NAMES)), "calendar")
    require(calendar.dates or not calendar.months, "calendar")
    require(calendar.open[0] and len(calendar.open) <= LONGEST_SEASON, "calendar")
    require(not calendar.dates or LIMITS[0] <= calendar.last <= LIMITS[1], "calendar")


def _validate_history(history: History) -> None:
    starts, values = history.starts, history.values
    require(
        len(starts) == len(history.first) + 1 > 1 and within(starts, len(values) + 1), "history"
    )
    require(starts[0] == 0 and starts[-1] == len(values) and history.lengths.min() > 0, "history")
    require(history.first.min() > -(2**40) and history.first.max() <= 0, "history")
    require(history.last.max() == 0 and not np.isinf(values).any(), "history")
    require_finite(values[starts[:-1]], values[starts[1:] - 1])


def _validate_panel(panel: Panel) -> None:
    schema, states, cycles = panel.schema, panel.origins.states, panel.cycles
    require(schema.time_column is not None and panel.scaling in get_args(Scaling), "series")
    require(panel.calendar.dates == bool(panel.time_feature.parts), "calendar")
    _validate_calendar(panel.calendar)
    _validate_history(panel.history)
    n, derived = len(panel.history.first), len(schema.derived or ())
    require(1 <= cycles.season <= LONGEST_SEASON and 1 <= panel.horizon <= FARTHEST, "series")
    require(cycles.wave == 0 or 1 < cycles.wave < FARTHEST, "series")
    shapes = [each.shape for each in (*vars(states).values(), panel.within, panel.origins.X)]
    expected = [(n, 2, cycles.width), (n, 2), (n, 2, len(VARIANCES)), *[(n,)] * 4]
    require(shapes == [*expected, (n, schema.width - derived)], "series")
    require(panel.fitted.shape == panel.history.values.shape, "series")
    require(np.array_equal(states.ages, panel.history.lengths - 1), "series")
    require(len(panel.lasting) == len(panel.by_ratio) == derived - OF_THE_PAST, "series")
    require(not len(panel.lasting) or within(panel.lasting, schema.width - derived), "series")
    require(panel.fixed.shape == (len(schema.features),), "series")
    require_finite(states.parts, states.origin, panel.fitted)
    require_sizes(states.shares, states.variances, states.unit, panel.within)
    require(states.unit.min() > 0 and np.allclose(states.shares.sum(axis=1), 1), "series")
    require(states.variances[..., 0].min() > 0 and np.diff(panel.hashes).all(), "series")
    require(np.array_equal(panel.hashes, np.sort(panel.hashes)), "series")
    require(1 <= panel.caution <= 1e3 and 0 < panel.share <= 1, "series")
    for feature, j in zip(schema.features, schema.offsets, strict=True):
        known = panel.origins.X[~np.isnan(panel.origins.X[:, j]), j]
        require(
            not (feature.categories and len(known)) or within(known, len(feature.categories or ())),
            "series",
        )
        require_finite(known)
