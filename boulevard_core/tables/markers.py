"""Values such as -999 that stand for "not measured", once the user has declared them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import polars as pl

from boulevard_core.errors import InputError
from boulevard_core.tables import cells, parsing
from boulevard_core.tables.column import Cells, Column
from boulevard_core.tables.numerals import numeral
from boulevard_core.tables.wording import quote

Marker = float | str


def declared(values: Sequence[Marker] | None) -> list[Marker] | None:
    """In one form and order, so that -200 in JSON and "-200" in a query make the same model."""
    if isinstance(values, str | Real):
        raise InputError("invalid_request", "`missing_values` must be a list, such as [-999].")
    markers: set[Marker] = set()
    for value in () if values is None else values:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            detail = f"`missing_values` takes numbers and texts, and {quote(value)} is neither."
            raise InputError("invalid_request", detail)
        if text := cells.text_of(value):
            number, unit = numeral(text)
            markers.add(number[0] if math.isfinite(number[0]) and not unit else text.casefold())
    return sorted(markers, key=str) or None


def blank(column: Column, markers: Sequence[Marker] | None) -> Column:
    """The column with those cells emptied. A number matches however it is written."""
    if not markers or not len(column):
        return column
    raw, marked = column.cells, np.zeros(len(column), bool)
    numbers = np.array([marker for marker in markers if not isinstance(marker, str)])
    words = {marker for marker in markers if isinstance(marker, str)}
    if len(numbers):
        values = parsing.read_numbers(column).values
        with np.errstate(over="ignore"):  # -999.9 may have come as a 32-bit float
            marked = np.isin(values, [*numbers, *numbers.astype(np.float32)[numbers % 1 != 0]])
    if words and not isinstance(raw, np.ndarray):
        texts, places = column.distinct()
        marked |= np.array([text.casefold() in words for text in texts])[places]
    if not marked.any():
        return column
    emptied: Cells
    if isinstance(raw, np.ndarray):
        emptied = np.where(marked, np.nan, raw)
    elif isinstance(raw, pl.Series):
        emptied = raw.clone().scatter(np.flatnonzero(marked), None)
    else:
        emptied = [None if gone else cell for cell, gone in zip(raw, marked.tolist(), strict=True)]
    return replace(column, cells=emptied)
