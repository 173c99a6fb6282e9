"""Boiling a study's figures down for a report. What was not measured is NaN, shown as a blank."""

import numpy as np
import pandas as pd


def figure(frame: pd.DataFrame, name: str) -> pd.Series:
    """One figure, by table and seed, of the cases that have it."""
    return frame.reindex(columns=[name])[name].dropna()


def by_table(frame: pd.DataFrame, name: str) -> pd.Series:
    """Each table's mean over its seeds."""
    return figure(frame, name).groupby("table").mean()


def ratios(ours: pd.DataFrame, theirs: pd.DataFrame, name: str) -> pd.Series:
    """Each table's figure over the peer's: the geometric mean over the seeds that both ran."""
    paired = (figure(ours, name) / figure(theirs, name)).dropna()
    return paired.groupby("table").agg(geometric_mean)


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values.astype(float)).mean()))


def shown(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{value:,.{digits}f}"


def short(table: str) -> str:
    """A table's name without its folder."""
    return table.rpartition("/")[2]
