"""The real panels, and how they are cut and scored."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

ORIGINS = 3


class Panel(NamedTuple):
    series: list[str]
    time: str
    season: int
    horizon: int


PANELS = {
    "crime": Panel(["state"], "year", 1, 3),
    "employment": Panel(["industry"], "month", 12, 12),
    "prisoners": Panel(["state", "gender", "legal"], "quarter", 4, 4),
    "store_sales": Panel(["Store"], "Date", 52, 13),
    "tourism_monthly": Panel(["series"], "date", 12, 24),
    "tourism_quarterly": Panel(["series"], "date", 4, 8),
}


class Cut(NamedTuple):
    """Both tables are sorted by series and time. The target is their last column."""

    past: pd.DataFrame
    future: pd.DataFrame
    histories: list[np.ndarray]
    actual: np.ndarray
    """[series, step]"""
    season: int

    def naive(self) -> np.ndarray:
        return np.array(
            [np.resize(y[-self.season :], self.actual.shape[1]) for y in self.histories]
        )

    def mase(self, forecast: np.ndarray) -> float:
        m = self.season
        scales = np.array([np.abs(y[m:] - y[:-m]).mean() for y in self.histories])
        errors = np.abs(self.actual - forecast.reshape(self.actual.shape)).mean(axis=1)
        return float(np.mean(errors[scales > 0] / scales[scales > 0]))


def cut(folder: Path, name: str, origin: int) -> Cut:
    """Origin 0 holds the last horizon out. Series too short for AutoETS are left out."""
    panel, table = PANELS[name], pd.read_csv(folder / "series" / f"{name}.csv")
    table = table.sort_values([*panel.series, panel.time])
    times = np.unique(table[panel.time])
    first, last = times[-(origin + 1) * panel.horizon], times[-origin * panel.horizon - 1]
    table = table[table[panel.time] <= last]
    lengths = table.groupby(panel.series)[panel.time].transform("size")
    table = table[lengths > panel.horizon + max(panel.season, 8) + 1]
    past, future = table[table[panel.time] < first], table[table[panel.time] >= first]
    histories = [own.iloc[:, -1].to_numpy(float) for _, own in past.groupby(panel.series)]
    actual = future.iloc[:, -1].to_numpy(float).reshape(-1, panel.horizon)
    return Cut(past, future, histories, actual, panel.season)
