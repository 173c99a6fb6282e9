"""Forecasts of real panels, beside AutoETS and the seasonal naive forecast.

A case's seed picks its origin: 0 holds the last horizon out, 1 the one before, and so on.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.report import markdown
from benchmarks.scorecard.study import Figures, Results, Study, Table
from benchmarks.scorecard.summary import by_table, geometric_mean, ratios, short, shown
from benchmarks.scores import coverage, interval_scores, naive_error
from boulevard_core import BoulevardRegressor

LEVEL = 0.9


class Panel(NamedTuple):
    season: int
    horizon: int
    time: str = "time"
    series: tuple[str, ...] = ("series",)


PANELS = {
    "series/crime": Panel(1, 3, "year", ("state",)),
    "series/employment": Panel(12, 12, "month", ("industry",)),
    "series/prisoners": Panel(4, 4, "quarter", ("state", "gender", "legal")),
    "series/store_sales": Panel(52, 13, "Date", ("Store",)),
    "series/tourism_monthly": Panel(12, 24, "date"),
    "series/tourism_quarterly": Panel(4, 8, "date"),
    "more_series/atm_cash": Panel(7, 56),
    "more_series/car_parts": Panel(12, 12),
    "more_series/electricity": Panel(24, 48),
    "more_series/hospital": Panel(12, 12),
    "more_series/m4_hourly": Panel(24, 48),
    "more_series/m4_weekly": Panel(1, 13),
    "more_series/orange_juice": Panel(1, 8),
    "more_series/pasta": Panel(7, 28),
}


class Cut:
    """A panel, cut at an origin. A series is scored if it has a past that AutoETS can fit."""

    def __init__(self, table: Table, origin: int) -> None:
        self.panel = panel = PANELS[table.name]
        rows = pd.read_csv(table.path)
        self.target = rows.columns[-1]
        if not pd.api.types.is_numeric_dtype(rows[panel.time]):
            rows[panel.time] = pd.to_datetime(rows[panel.time])
        calendar = _calendar(rows[panel.time])
        end = len(calendar) - (origin + 1) * panel.horizon
        self.reach = calendar[end + panel.horizon - 1] - calendar[end - 1]

        series = rows.groupby(list(panel.series)).ngroup().to_numpy()
        period = calendar.get_indexer(rows[panel.time])
        grid = np.full((series.max() + 1, len(calendar)), np.nan)
        grid[series, period] = rows[self.target]
        self._past_values = grid[:, :end]
        is_long = np.isfinite(self._past_values).sum(axis=1) > max(panel.season, 8) + 1
        scales = np.zeros(len(grid))
        scales[is_long] = [naive_error(each, panel.season) for each in self._past_values[is_long]]

        is_scored = (period >= end) & (period < end + panel.horizon) & (scales[series] > 0)
        self.past, self.future = rows[period < end], rows[is_scored]
        # The series, the step ahead and the scale of each row of the future.
        self.series, self.step = series[is_scored], period[is_scored] - end
        self._scale = scales[self.series]

    def history(self, series: int) -> np.ndarray:
        """A series' past for the peers, from its first value on and with its gaps interpolated."""
        return pd.Series(self._past_values[series]).interpolate().dropna().to_numpy()

    def scaled_mean(self, losses: np.ndarray) -> float:
        """The mean over the series of each one's mean loss, in units of its naive error."""
        return float(pd.Series(losses / self._scale).groupby(self.series).mean().mean())

    def score(self, estimate: np.ndarray, *ends: np.ndarray) -> Figures:
        """Of forecasts for the rows of the future, and of their lower and upper ends if given."""
        actual = self.future[self.target].to_numpy(float)
        found = {"MASE": self.scaled_mean(np.abs(estimate - actual))}
        if ends:
            lower, upper = ends
            scores = interval_scores(lower, upper, actual, LEVEL)
            found["forecast %"] = coverage(lower, upper, actual)
            found["forecast score"] = self.scaled_mean(scores)
        return found


def _calendar(times: pd.Series) -> pd.Index:
    """Every period of a panel, even a day or an hour for which no series has a row."""
    seen = pd.Index(times.unique()).sort_values()
    shortest = (seen[1:] - seen[:-1]).min()
    if isinstance(shortest, pd.Timedelta) and shortest <= pd.Timedelta(days=7):
        return pd.date_range(seen[0], seen[-1], freq=shortest)
    return seen


def ours(table: Table, origin: int) -> Figures:
    cut = Cut(table, origin)
    is_dated = isinstance(cut.reach, pd.Timedelta)
    model = BoulevardRegressor(n_jobs=1).fit(
        cut.past.drop(columns=cut.target),
        cut.past[cut.target],
        time=cut.panel.time,
        series=list(cut.panel.series),
        horizon=cut.reach / pd.Timedelta(days=1) if is_dated else float(cut.reach),
    )
    X, y = cut.future.drop(columns=cut.target), cut.future[cut.target].to_numpy(float)
    ends = model.predict_interval(X, level=LEVEL, interval="prediction")
    found = cut.score(model.predict(X), *ends)
    # The total of all series, in up to six periods that are spread over the horizon.
    steps, inside = np.unique(cut.step), []
    for step in steps[:: int(np.ceil(len(steps) / 6))]:
        total = model.total(X[cut.step == step], level=LEVEL)
        inside.append(total.prediction_lower <= y[cut.step == step].sum() <= total.prediction_upper)
    return found | {"period total %": 100 * float(np.mean(inside))}


def of_naive(table: Table, origin: int) -> Figures:
    cut = Cut(table, origin)
    estimate = np.zeros(len(cut.future))
    for series in np.unique(cut.series):
        rows = cut.series == series
        last_season = cut.history(series)[-cut.panel.season :]
        estimate[rows] = last_season[cut.step[rows] % cut.panel.season]
    return cut.score(estimate)


def of_auto_ets(table: Table, origin: int) -> Figures:
    from statsforecast.models import AutoETS

    cut, percent = Cut(table, origin), round(100 * LEVEL)
    answers = np.zeros((3, len(cut.future)))
    for series in np.unique(cut.series):
        rows = cut.series == series
        model = AutoETS(season_length=cut.panel.season)
        found = model.forecast(cut.history(series), cut.panel.horizon, level=[percent])
        for i, name in enumerate(["mean", f"lo-{percent}", f"hi-{percent}"]):
            answers[i, rows] = np.asarray(found[name])[cut.step[rows]]
    return cut.score(*answers)


STUDIES = [
    Study("panels", ours, list(PANELS), seeds=2),
    Study("panels, naive", of_naive, list(PANELS), subject="peer"),
    Study("panels, AutoETS", of_auto_ets, list(PANELS), subject="peer", quick=0),
]

LEVELS = {"forecast %": LEVEL, "period total %": LEVEL}


def report(results: Results) -> dict[str, str]:
    own, naive, ets = (results[study.name] for study in STUDIES)
    last = own[own.index.get_level_values("seed") == 0]
    amounts = {
        "MASE": by_table(last, "MASE"),
        "Over seasonal naive's": ratios(own, naive, "MASE"),
        "Over AutoETS's": ratios(own, ets, "MASE"),
        "Interval score over AutoETS's": ratios(own, ets, "forecast score"),
    }
    percentages = {
        "90% covers": by_table(own, "forecast %"),
        "A period's total": by_table(own, "period total %"),
    }
    rows = []
    for folder in ("series/", "more_series/"):
        panels = [name for name in amounts["MASE"].index if name.startswith(folder)]
        lines = {short(name): [name] for name in panels} | {f"**All of `{folder}`**": panels}
        for title, names in lines.items() if panels else []:
            means = [shown(geometric_mean(each.reindex(names)), 3) for each in amounts.values()]
            shares = [shown(each.reindex(names).mean(), 1) for each in percentages.values()]
            rows.append([title, *means, *shares])
    return {"forecasts": markdown(["", *amounts, *percentages], rows)}


def headline(results: Results) -> list[list[str]]:
    found = ratios(results["panels"], results["panels, AutoETS"], "MASE")
    return [
        [
            f"Forecast error over AutoETS's, on {len(found)} panels",
            f"{geometric_mean(found):.2f} (geometric mean), and {found.max():.2f} at worst",
        ]
    ]
