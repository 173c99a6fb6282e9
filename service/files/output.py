"""Writing CSV."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

# A spreadsheet would run text that starts like this as a formula.
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^\s*[-+]?[\d.,]*([eE][-+]?\d+)?\s*%?$"


def write_csv(columns: Mapping[str, Any], *, header: bool = True) -> bytes:
    """UTF-8 CSV from lists, arrays or series. Floats keep every digit, and NaN is an empty cell."""
    frame = pl.DataFrame({str(j): _series(values) for j, values in enumerate(columns.values())})
    text = frame.write_csv(include_header=False)
    if header and columns:
        names = pl.DataFrame(_series(list(columns))).transpose()
        text = names.write_csv(include_header=False) + text
    return text.encode()


def _series(values: Any) -> pl.Series:
    if isinstance(values, np.ndarray) and values.dtype == object:
        values = values.tolist()
    series = pl.Series("cells", values, strict=False)
    if series.dtype.is_float():
        return series.fill_nan(None)
    if series.dtype != pl.String:
        return series
    cell = pl.col("cells")
    is_formula = cell.str.contains(_FORMULA) & ~cell.str.contains(_NUMBER)
    return (
        series.to_frame().select(pl.when(is_formula).then("'" + cell).otherwise(cell)).to_series()
    )
