"""Values such as -999 that stand for "not measured": blanking the declared, spotting the rest."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import polars as pl

from boulevard_core.errors import InputError
from boulevard_core.tables import cells, parsing
from boulevard_core.tables.column import Cells, Column
from boulevard_core.tables.numerals import numeral
from boulevard_core.tables.parsing import Floats
from boulevard_core.tables.wording import quote

Marker = float | str

_NINES = re.compile(r"-9(\.9+)?|-?9+[789](\.9+|\.25)?|-?(7{3,}|8{3,})|-?3276[78]|65535|2147483647")
_ROUND = re.compile(r"-1|-[1-9]00+")
_MOST_AT_AN_END = 3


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


def suspects(values: Floats) -> list[float]:
    """Values that look like a marker and stand apart from the rest. None may be missing."""
    return [*_at_an_end(values, -1), *_at_an_end(values, 1)]


def remark(found: Sequence[float]) -> str:
    shown = [cells.text_of(value) for value in found]
    return (
        f"{' and '.join(shown)} was read as a number, but lies apart from the other values; if it "
        f'stands for "not measured", set `missing_values` to [{", ".join(shown)}]'
    )


def _at_an_end(values: Floats, side: int) -> list[float]:
    peeled: list[float] = []
    found: list[float] = []
    while len(peeled) < _MOST_AT_AN_END:
        end = float(values.max() if side > 0 else values.min())
        text = cells.text_of(end)
        if end * side < 0 or not (_NINES.fullmatch(text) or _ROUND.fullmatch(text)):
            break
        rest = values[values != end]
        if not len(rest):
            break
        peeled.append(end)
        if _stands_apart(end, len(values) - len(rest), np.unique(rest)):
            found = peeled.copy()
        values = rest
    return found


def _stands_apart(value: float, times: int, others: Floats) -> bool:
    nines = bool(_NINES.fullmatch(cells.text_of(value)))
    if len(others) < (2 if nines else 10):
        return False
    low, high = others[0], others[-1]
    gap = value - high if value > 0 else low - value
    if times == 1:
        return nines and gap > 10 * (high - low)
    if value > 0:
        are_prices = np.mean(np.floor(others) % 10 == 9) > 0.5
        return bool(gap > high - low and not are_prices)
    if value == -1:  # beside 0, 1 and 2 it is just the next number
        return bool(low >= 0 and gap > 5 * np.median(np.diff(others[:10])))
    return bool(low >= 0 or gap > (high - low) / 2)
