"""A column read as numbers, dates or labels, for training and predicting alike.

Each distinct text is parsed once. Where a text has several readings (1,234 or 01/02/2024), the
rest of its column decides, and failing that the user is asked.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from boulevard_core.tables import cells, dates
from boulevard_core.tables.column import CELLS_A_RUN, FEW_CELLS, Cells, Column
from boulevard_core.tables.numerals import LARGEST, MARKS, numeral
from boulevard_core.tables.wording import listing

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_NUMBER_TYPES = {float, int, type(None)}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass
class Parsed:
    """A column's values. They are NaN in gaps, in `strays`, and where `unsettled`."""

    values: Floats
    strays: Mask
    unsettled: Mask
    convention: str | None = None
    remarks: list[str] = field(default_factory=list)
    utc_offsets: list[int] = field(default_factory=list)
    """Those that dates were written with, in minutes, the commonest first."""
    written_offsets: Floats | None = None
    """Each date's own, or NaN."""
    currencies: list[str] = field(default_factory=list)


def plain_numbers(raw: Cells) -> Floats | None:
    """The cells as floats if they are numbers already, so that nothing needs parsing."""
    if isinstance(raw, np.ndarray):
        return raw.astype(np.float64, copy=False)
    if type(raw) is list and len(raw) > CELLS_A_RUN:  # so that other threads get their turn
        runs = [plain_numbers(raw[i : i + CELLS_A_RUN]) for i in range(0, len(raw), CELLS_A_RUN)]
        numbers = [run for run in runs if run is not None]
        return np.concatenate(numbers) if len(numbers) == len(runs) else None
    if isinstance(raw, pl.Series) or not set(map(type, raw)) <= _NUMBER_TYPES:
        return None
    try:
        return np.fromiter(raw, np.float64, len(raw))
    except OverflowError:
        return None


def plain_block(columns: list[Cells]) -> Floats | None:
    """Short lists of numbers all at once, a row of the result for each."""
    if set(map(type, columns)) != {list} or len(columns[0]) > FEW_CELLS:
        return None
    values = plain_numbers(list(chain.from_iterable(columns)))
    return None if values is None else values.reshape(len(columns), len(columns[0]))


def read_numbers(column: Column) -> Parsed:
    if (values := plain_numbers(column.cells)) is not None:
        return Parsed(values, np.zeros(len(values), bool), np.zeros(len(values), bool))
    conventions = column.conventions
    given = conventions.decimal
    usual = given or conventions.settled.get(column.name, conventions.usual_decimal)
    found = _read_numbers(column, usual, shortcut=usual)
    if found.convention != usual and isinstance(column.cells, pl.Series):
        # The shortcut took the wrong mark for granted.
        found = _read_numbers(column, usual, shortcut=None)
    return found


def _read_numbers(column: Column, usual: str | None, shortcut: str | None) -> Parsed:
    values, rest = _convert_in_bulk(column.cells, shortcut)
    found = Parsed(values, np.zeros(len(values), bool), np.zeros(len(values), bool), usual)
    if not len(rest):
        return found
    remainder = column.take(rest)
    texts, places = remainder.distinct()
    numerals = [numeral(text) for text in texts]
    options = np.array([each.values for each in numerals])
    if not isinstance(remainder.cells, pl.Series):
        # A cell that is a number already has one reading, whatever its text looks like.
        typed = places[[not isinstance(cell, str) for cell in remainder.cells]]
        options[typed, 1] = options[typed, 0]
    parsed, unsettled, mark = _settle(options, MARKS, column.conventions.decimal, usual)
    if column.conventions.decimal:  # it settles doubt, and 1.5 leaves none
        parsed = np.where(np.isnan(parsed), np.fmax.reduce(options, axis=1), parsed)
    strays = _strays(texts, np.isnan(parsed) & ~unsettled, found.remarks)
    found.values[rest], found.convention = parsed[places], mark
    found.strays[rest], found.unsettled[rest] = strays[places], unsettled[places]

    with_comma = np.array(["," in text for text in texts]) & ~np.isnan(parsed)
    if not column.conventions.decimal:
        if (with_comma & (parsed != options[:, 1])).any():
            found.remarks.append("1,234 was read as 1234; set decimal=',' if it means 1.234")
        elif mark != usual and with_comma.any():
            found.remarks.append("the comma was read as a decimal mark")
        elif mark == "," and any("." in t for t, v in zip(texts, parsed, strict=True) if v == v):
            found.remarks.append("1.234 was read as 1234; set decimal='.' if that is wrong")
    units = sorted({each.unit for each in numerals} - {""})
    if "%" in units:
        units.remove("%")
        found.remarks.append("percentages were read as fractions, so that 12% is 0.12")
    if units:
        found.currencies = units
        unconverted = ", and the amounts were not converted" if len(units) > 1 else ""
        found.remarks.append(f"the currency sign {listing(units)} was dropped{unconverted}")
    return found


def _convert_in_bulk(raw: Cells, mark: str | None) -> tuple[Floats, NDArray[np.intp]]:
    """Convert the cells that are bare numbers, and say which are left."""
    if not isinstance(raw, pl.Series):
        return np.full(len(raw), np.nan), np.arange(len(raw))
    text = raw
    if mark != ".":
        text = text.str.replace(".", "!", literal=True)
    if mark == ",":
        text = text.str.replace(",", ".", literal=True)
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > raw.null_count():
        numbers = text.str.strip_chars(" ").cast(pl.Float64, strict=False)
    left = (numbers.is_null() & raw.is_not_null()).arg_true().to_numpy().astype(np.intp)
    return numbers.to_numpy(writable=True), left


def read_dates(column: Column, usual: str | None = None, offset: int | None = None) -> Parsed:
    """Times with no UTC offset are taken to have `offset`, or else the column's commonest."""
    texts, places = column.distinct()
    given = column.conventions.date_order
    options = np.empty((len(texts), len(dates.ORDERS)))
    for i, text in enumerate(texts):
        options[i] = dates.moment(text, year_first="ymd" in (given, usual))
    open_to_doubt = [texts[i] for i in np.flatnonzero(_disagree(options))]
    if open_to_doubt and all("." in text[:3] for text in open_to_doubt):
        usual = usual or "dmy"  # no country writes the month first with full stops
    usual = column.conventions.settled.get(column.name, usual)
    parsed, unsettled, order = _settle(options, dates.ORDERS, given, usual)
    remarks = []
    if order and open_to_doubt and not given:
        remarks.append(f"dates were read {_ORDER_NAMES[order]}; set `date_order` if that is wrong")
    strays = _strays(texts, np.isnan(parsed) & ~unsettled, remarks)
    written = np.where(np.isnan(parsed), np.nan, list(map(dates.utc_offset, texts)))
    minutes, times = np.unique(written[places][~np.isnan(written)[places]], return_counts=True)
    offsets = [int(each) for each in minutes[np.argsort(-times, kind="stable")]]
    if offset is None:
        offset = offsets[0] if offsets else 0
    if offset and (bare := np.isnan(written) & ~np.isnan(parsed)).any():
        parsed = parsed - 60 * offset * bare
        remarks.append(
            f"times with no UTC offset were read at {dates.offset_text(offset)}, the usual offset "
            "of the training rows; write the offset if that is wrong"
        )
    own = written[places] if offsets else None
    return Parsed(parsed[places], strays[places], unsettled[places], order, remarks, offsets, own)


def read_labels(column: Column, known: Container[str] = ()) -> tuple[list[str], NDArray[np.intp]]:
    """Labels, of which some may repeat or be gaps, and each cell's place among them."""
    texts, places = column.distinct()
    mark = column.conventions.decimal or column.conventions.usual_decimal
    return [text if text in known else cells.label(text, mark) for text in texts], places


def _disagree(options: Floats) -> Mask:
    return np.fmax.reduce(options, axis=1) > np.fmin.reduce(options, axis=1)


def _settle(
    options: Floats, names: Sequence[str], given: str | None, usual: str | None
) -> tuple[Floats, Mask, str | None]:
    """Choose among each text's readings, of which there is one for each named convention."""
    choice = given
    if choice is None:
        readable = ~np.isnan(options)
        fits = readable[readable.any(axis=1)].all(axis=0)
        fitting = [name for name, fit in zip(names, np.ravel(fits), strict=True) if fit]
        choice = fitting[0] if len(fitting) == 1 else usual if usual in fitting else None
    if choice is not None:
        return options[:, names.index(choice)], np.zeros(len(options), bool), choice
    unsettled = _disagree(options)
    return np.where(unsettled, np.nan, np.fmax.reduce(options, axis=1)), unsettled, None


def _strays(texts: list[str], unread: Mask, remarks: list[str]) -> Mask:
    """Of the texts that were not read, those that are not a way to write a gap."""
    gaps = [i for i in np.flatnonzero(unread) if cells.is_gap(texts[i], among_numbers=True)]
    if spellings := sorted({texts[i] for i in gaps} - {""}):
        remarks.append(f"{listing(spellings)} was read as missing")
    strays = unread.copy()
    strays[gaps] = False
    return strays


def accept(column: Column, found: Parsed, *, as_dates: bool = False) -> Floats:
    """The values of a reading that is to be used, unless any is in doubt or too large."""
    if as_dates:
        fault = "could be read as more than one date"
        cure = "Write dates as 2024-01-31, or send a file with date_order set to dmy, mdy or ymd."
    else:
        fault = "could have a decimal mark or a thousands separator"
        cure = "Write plain numbers, or send a file with decimal set to '.' or ','."
    code = "ambiguous_date" if as_dates else "ambiguous_number"
    column.refuse(code, found.unsettled, fault, cure)
    if found.convention:
        earlier = column.conventions.settled.setdefault(column.name, found.convention)
        if earlier != found.convention:
            where = np.arange(len(column)) == 0
            column.refuse(code, where, "starts rows written unlike the earlier ones", cure)
    refuse_huge(column, found.values)
    return found.values


def refuse_huge(column: Column, values: NDArray[Any]) -> None:
    column.refuse(
        "value_too_large",
        np.abs(values) > LARGEST,
        "is infinite or too large to compute with",
        f"Rescale the column to within ±{LARGEST:g}, or leave the cell empty if it is missing.",
    )
