"""The columns that say how rows were sampled: their group, time, series, weight and exposure."""

from collections.abc import Container, Mapping, Sequence
from datetime import timedelta
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from boulevard_core.errors import InputError
from boulevard_core.tables import cells, parsing
from boulevard_core.tables.column import Column
from boulevard_core.tables.dates import DAY
from boulevard_core.tables.parsing import Floats
from boulevard_core.tables.table import Table
from boulevard_core.tables.wording import Notes, count, quote


def find_roles(table: Table, names: Mapping[str, str | None]) -> dict[str, int]:
    """The position of each role's column. No column may have two."""
    positions: dict[str, int] = {}
    for role, name in names.items():
        if name is None:
            continue
        [position] = table.find([name], role)
        for other, taken in positions.items():
            if taken == position:
                detail = f"{quote(name)} cannot be both the {other} and the {role}. Choose one."
                raise InputError(f"invalid_{role}", detail)
        positions[role] = position
    return positions


def find_keys(
    table: Table, series: Sequence[str], places: Mapping[str, int], numeric: Container[int]
) -> list[int]:
    """The positions of the columns that name a series."""
    keys = list(dict.fromkeys(table.find(series, "series")))
    faults = [
        f"{quote(table.names[position])} cannot both name a series and be the {role}. Choose one."
        for role, position in places.items()
        if position in keys
    ]
    if any(position in numeric for position in keys):
        faults.append("The columns of `series` hold labels. Leave them out of `numeric`.")
    if keys and "time" not in places:
        faults.append("`series` needs `time`: the column of dates or numbers that orders each one.")
    if keys and "group" in places:
        faults.append(
            "`series` is for later rows of the same series, and `group` for new ones. Give one."
        )
    if faults:
        raise InputError("invalid_series", faults[0])
    return keys


def read_horizon(horizon: float | timedelta | None, times: Floats, are_dates: bool) -> float:
    """In the unit of the times. 0 if none was given."""
    if horizon is None:
        return 0.0
    if are_dates and isinstance(horizon, timedelta):
        horizon = horizon.total_seconds() / DAY
    unit = DAY if are_dates else 1.0
    span, distinct = np.ptp(times) / unit, len(np.unique(times))
    most = span * distinct / (distinct - 1) / 2
    if isinstance(horizon, bool) or not isinstance(horizon, Real) or not 0 < horizon <= most * 1.02:
        raise InputError(
            "invalid_horizon",
            f"`horizon` is {str(horizon)[:40]}. It must be a number above 0 and at most {most:.5g}"
            f"{' days' * are_dates}, which is half of the time that the table covers.",
        )
    return float(horizon) * unit


def read_groups(column: Column, notes: Notes) -> NDArray[np.int64]:
    """Codes from 0, in the order of first rows, so that they do not depend on how labels sort."""
    if isinstance(column.cells, np.ndarray):
        codes = np.unique(column.cells, return_inverse=True)[1]
        absent = column.cells != column.cells
    else:
        labels, places = parsing.read_labels(column)
        codes = np.unique(labels, return_inverse=True)[1][places]
        absent = np.array([cells.is_gap(label) for label in labels])[places]
    if absent.all():
        column.refuse("invalid_group", absent, "names no group", "Choose another column.")
    if absent.any():
        codes[absent] = len(codes) + np.arange(absent.sum())
        notes.add(
            column.name,
            f"{count(int(absent.sum()), 'row')} with no group (first: row "
            f"{column.row(int(absent.argmax()))}) counted as a group each",
        )
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    if len(first) < 2:
        raise InputError(
            "invalid_group",
            f"All rows are of one group in {quote(column.name)}, so there is no other group to "
            "check the model on. Add rows of more groups, or leave `group` out.",
        )
    return np.argsort(np.argsort(first))[codes].astype(np.int64)


def read_times(column: Column, notes: Notes) -> tuple[Floats, bool]:
    """Numbers, or seconds since 1970; and whether they were dates."""
    found, are_dates = parsing.read_numbers(column), False
    if found.strays.any() or 19_000_101 <= np.fmin.reduce(found.values) <= 20_991_231:
        moments = parsing.read_dates(column)
        if moments.strays.sum() <= found.strays.sum():
            found, are_dates = moments, True
    cure = "Every row needs a date or a number as its time: correct it, or remove the row."
    column.refuse("invalid_time", found.strays, "is not a date or a number", cure)
    times = parsing.accept(column, found, as_dates=are_dates)
    column.refuse("invalid_time", np.isnan(times), "is a missing time", cure)
    if times.min() == times.max():
        raise InputError(
            "invalid_time",
            f"All rows have the same time in {quote(column.name)}, so there are no later rows to "
            "check the model on. Add rows of other times, or leave `time` out.",
        )
    notes.add(column.name, *found.remarks)
    return times, are_dates


def read_weights(column: Column) -> Floats:
    found = parsing.read_numbers(column)
    cure = "Every row needs a weight of 0 or more; 0 leaves the row out."
    column.refuse("invalid_weight", found.strays, "is not a number", cure)
    weights = parsing.accept(column, found)
    column.refuse("invalid_weight", np.isnan(weights), "is a missing weight", cure)
    column.refuse("invalid_weight", weights < 0, "is a negative weight", cure)
    if not weights.any():
        detail = f"All weights in {quote(column.name)} are zero. Give some rows a positive weight."
        raise InputError("invalid_weight", detail)
    return weights


def relative(weights: Floats) -> Floats | None:
    """With a mean of 1, or None if all are alike. The floor keeps their squares above 0."""
    if weights.min() == weights.max():
        return None
    shares = np.maximum(weights / weights.max(), 1e-12)
    # Rounded, so that weights in another unit give the very same model.
    return (shares / shares.mean()).astype(np.float32).astype(np.float64)


def read_offsets(column: Column) -> Floats:
    """The logs of exposures."""
    found = parsing.read_numbers(column)
    cure = "Every row needs an exposure above 0: correct it, or remove the row."
    column.refuse("invalid_exposure", found.strays, "is not a number", cure)
    values = parsing.accept(column, found)
    column.refuse("invalid_exposure", np.isnan(values), "is a missing exposure", cure)
    column.refuse("invalid_exposure", values <= 0, "is not above 0", cure)
    extreme = (values < 1e-30) | (values > 1e30)
    column.refuse("invalid_exposure", extreme, "is outside 1e-30 to 1e30", cure)
    return np.log(values)
