"""The shapes in which a table arrives in memory, each turned into names and columns."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from boulevard_core.errors import CellError, InputError
from boulevard_core.tables.cells import text_of
from boulevard_core.tables.column import CELLS_A_RUN, Cells
from boulevard_core.tables.wording import count, listing, quote


class Parts(NamedTuple):
    names: list[str] | None
    """None for a table that is read by position."""
    columns: Sequence[Cells]
    n_rows: int
    notes: Sequence[str] = ()


_FORMS = (
    'Send records [{"a": 1}], columns {"a": [1]}, a matrix [[1]], '
    'or {"columns": ["a"], "data": [[1]]}.'
)
_ROW_TYPES = (list, tuple, np.ndarray)
# Records may leave keys out, but a few bytes must not stand for a vast and empty table.
_MOST_ABSENT_CELLS = 20_000_000


def _malformed(fault: str, row: int | None = None, cure: str = _FORMS) -> InputError:
    errors = [] if row is None else [CellError(row=row, column=None, message=fault)]
    return InputError("invalid_table", f"{fault}. {cure}", errors)


def from_json(data: Any) -> Parts:
    if isinstance(data, dict):
        return _from_object(data)
    if not isinstance(data, list | tuple):
        raise _malformed(f"{quote(data)} is not a table")
    if data and isinstance(data[0], dict):
        return _from_records(data)
    return Parts(None, _transpose(data, None), len(data))


def _from_object(data: dict[Any, Any]) -> Parts:
    names, rows = data.get("columns"), data.get("data")
    is_split = data.keys() <= {"columns", "data", "index"}
    if is_split and isinstance(rows, list) and isinstance(names, list):
        return Parts(list(map(text_of, names)), _transpose(rows, len(names)), len(rows))
    values = list(data.values())
    if values and all(isinstance(value, dict) for value in values):  # pandas' default JSON
        index = list({key: None for value in values for key in value})
        _refuse_sparse(len(index) * len(values), sum(map(len, values)))
        values = [[value.get(key) for key in index] for value in values]
    elif not values or not all(isinstance(value, _ROW_TYPES) for value in values):
        return Parts(list(map(text_of, data)), [[value] for value in values], 1)
    for name, value in zip(data, values, strict=True):
        if len(value) != len(values[0]):
            fault = (
                f"Column {quote(name)} has {count(len(value), 'value')}, "
                f"but {quote(next(iter(data)))} has {len(values[0]):,}"
            )
            error = CellError(row=None, column=text_of(name), message=fault)
            raise InputError("invalid_table", f"{fault}. Write null for a missing value.", [error])
    columns = [value if isinstance(value, list) else cells_of(value) for value in values]
    return Parts(list(map(text_of, data)), columns, len(values[0]))


def _from_records(records: Sequence[Any]) -> Parts:
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise _malformed(f"Row {row} is not a record, as row 0 is", row)
    keys = list(records[0])
    if set(map(len, records)) == {len(keys)} and len(keys) > 1:
        with suppress(KeyError):
            uniform = _columns_of(map(itemgetter(*keys), records), len(keys))
            return Parts(list(map(text_of, keys)), uniform, len(records))
    keys = list({key: None for record in records for key in record})
    _refuse_sparse(len(keys) * len(records), sum(map(len, records)))
    columns = [[record.get(key) for record in records] for key in keys]
    times = Counter(chain.from_iterable(records))
    absent = [key for key in keys if times[key] < len(records)]
    note = f"Some records lack the key {listing(absent)}, which was read as missing there."
    return Parts(list(map(text_of, keys)), columns, len(records), [note] if absent else [])


def _refuse_sparse(cells: int, given: int) -> None:
    if cells - given > _MOST_ABSENT_CELLS:
        raise _malformed("The rows have few keys in common", cure="Give each the same keys.")


def _transpose(rows: Sequence[Any], width: int | None) -> Sequence[Cells]:
    for i, row in enumerate(rows):
        if not isinstance(row, _ROW_TYPES):
            raise _malformed(f"Row {i} is {quote(row)}, not a list of values", i)
        if width is None:
            width = len(row)
        if len(row) != width:
            fault = f"Row {i} has {count(len(row), 'value')} for {count(width, 'column')}"
            raise _malformed(fault, i, "Write null for a missing value.")
    return _columns_of(rows, width or 0)


def _columns_of(rows: Iterable[Iterable[Any]], width: int) -> Sequence[Cells]:
    """One pass over the rows, in runs short enough that other threads get their turn."""
    columns: list[list[Any]] = [[] for _ in range(width)]
    rest = iter(rows)
    while cells := list(chain.from_iterable(islice(rest, 1 + CELLS_A_RUN // (width or 1)))):
        for j, column in enumerate(columns):
            column += cells[j::width]
    return columns


def from_frame(frame: Any) -> tuple[Parts, list[str]]:
    """A pandas or polars frame, and the names of the columns that it declares as categories."""
    if isinstance(frame, pl.DataFrame):
        series = frame.get_columns()
        declared = [text_of(s.name) for s in series if s.dtype in (pl.Categorical, pl.Enum)]
    else:
        series = [frame.iloc[:, j] for j in range(frame.shape[1])]
        declared = [text_of(s.name) for s in series if str(s.dtype) == "category"]
    columns = [cells_of(s) for s in series]
    return Parts(list(map(text_of, frame.columns)), columns, len(frame)), declared


def cells_of(values: Any) -> Cells:
    """A list, array or series in one of the three forms that a column keeps."""
    if isinstance(values, pl.Series):
        return _from_polars(values)
    if isinstance(values, list | tuple):
        return values
    if hasattr(values, "isna") and not (
        isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiumM"
    ):
        return values.to_numpy(dtype=object, na_value=None).tolist()
    array = np.asarray(values)
    if array.ndim != 1:
        raise _malformed("A column must be a flat list of values", cure="Give one value a row.")
    if array.dtype.kind == "M":
        return array.astype("datetime64[us]").tolist()
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    return array if array.dtype.kind in "fiu" else array.tolist()


def _from_polars(series: pl.Series) -> Cells:
    dtype = series.dtype
    if dtype == pl.Duration:
        return series.dt.total_microseconds().to_numpy() / 1e6
    if dtype.is_decimal() or dtype in (pl.Int128, pl.UInt128):
        return series.cast(pl.String).cast(pl.Float64).to_numpy()
    if dtype.is_numeric():
        return series.to_numpy()
    if dtype.is_nested() or dtype in (pl.Binary, pl.Object):
        return series.to_list()
    return series.cast(pl.String)
