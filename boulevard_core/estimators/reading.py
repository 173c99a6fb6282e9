"""From an estimator's arguments to a table."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array

from boulevard_core.errors import InputError
from boulevard_core.tables import Notes, Table
from boulevard_core.tables.roles import read_times


def as_table(X: Any, **array_checks: Any) -> Table:
    records = isinstance(X, list) and X and isinstance(X[0], dict)
    if not (records or type(X) is dict or hasattr(X, "columns")):
        X = check_array(X, dtype=None, ensure_all_finite=False, **array_checks)
    return Table.from_any(X)


def with_column(table: Table, name: str, values: Any) -> tuple[Table, str]:
    """Add a column under that name, or a free one like it. One number stands for all rows."""
    while name in table.names:
        name += "_"
    cells = np.full(table.n_rows, values) if isinstance(values, Real) else values
    return table.with_column(name, cells), name


def time_column(table: Table, time: Any) -> str:
    """The column that is named, or that holds these times. A series' later rows need it too."""
    if isinstance(time, str):
        return time
    wider, _ = with_column(table, "time", time)
    times, _ = read_times(wider.column(len(table.names)), Notes())
    for j, name in enumerate(table.names):
        with suppress(InputError):
            if np.array_equal(read_times(table.column(j), Notes())[0], times):
                return name
    raise InputError("invalid_series", "With `series`, `time` must be a column of X. Add it there.")
