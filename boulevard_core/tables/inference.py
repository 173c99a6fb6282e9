"""Deciding what a training column is: numbers, dates or categories."""

import re
from collections import Counter
from collections.abc import Callable, Container

import numpy as np
import polars as pl

from boulevard_core.tables import cells, dates, parsing, tags, units, zones
from boulevard_core.tables.column import Column
from boulevard_core.tables.feature import BOOLEAN_LABELS, Codes, Feature, kind_of_stray
from boulevard_core.tables.parsing import Floats, Parsed
from boulevard_core.tables.wording import Notes, count, listing

_LEADING_ZERO = re.compile(r"'?0\d+")
_WITH_UNIT = re.compile(r"[-+<>~]?\d[\d.,]* ?[^\d\s]{1,8}[23]?")
_STRAY_WORDS_KEPT = 100
_GLANCE = 2_000


def infer(column: Column, declared: bool, notes: Notes) -> tuple[Feature, Floats]:
    """The feature that a column holds, and its values: numbers, seconds, codes or tags' bits."""
    if declared:
        return _categorical(column, notes)
    numbers = parsing.read_numbers(column) if _may_be(column, _read_amounts) else None
    if numbers and (amounts := _as_amounts(column, numbers, notes)):
        return amounts
    if numbers and _prevails(column, numbers) and not _is_flag(column, numbers):
        if _are_compact_dates(column, numbers.values):
            notes.add(column.name, "numbers such as 20240131 were read as dates")
            return _datetime(column, parsing.read_dates(column), notes)
        if not _has_codes(column, numbers.values):
            return _numeric(column, numbers, notes)
        notes.add(column.name, "read as categories, because of codes with a leading zero")
        return _categorical(column, notes)
    if _may_be(column, parsing.read_dates):
        moments = parsing.read_dates(column)
        if _prevails(column, moments):
            return _datetime(column, moments, notes)
        if _read_count(moments) >= moments.strays.sum():
            notes.add(column.name, _mixture(column, moments, "dates"))
    feature, codes = _categorical(column, notes)
    labels = feature.categories or []
    if common := tags.find(labels, codes):
        notes.add(
            column.name,
            f"read as lists of tags in any order, such as {listing(common, 3)}; if their "
            "order matters, name it in `categorical`",
        )
        listed = Feature(name=column.name, type="categorical", missing=0, tags=common)
        return listed, tags.read(column, common)[0]
    if mixed := units.mixed(labels):
        notes.add(
            column.name,
            f"read as categories, because the units differ ({listing(mixed)}); "
            "if these are amounts, convert them to one unit",
        )
    elif labels != BOOLEAN_LABELS and numbers and _read_count(numbers) >= numbers.strays.sum():
        notes.add(column.name, _mixture(column, numbers, "numbers"))
    elif len(labels) > 10 and all(map(_WITH_UNIT.fullmatch, labels)):
        notes.add(column.name, "read as categories; if these are amounts, remove their units")
    return feature, codes


def as_numbers(column: Column, notes: Notes) -> tuple[Feature, Floats]:
    """The feature of a column that the user named in `numeric`."""
    numbers = parsing.read_numbers(column)
    if amounts := _as_amounts(column, numbers, notes):
        return amounts
    if not _prevails(column, numbers):
        cure = "Correct such cells, list them in `missing_values`, or take it out of `numeric`."
        column.refuse("invalid_value", numbers.strays, "is not a number", cure)
    return _numeric(column, numbers, notes)


def _read_amounts(column: Column) -> Parsed:
    numbers = parsing.read_numbers(column)
    unit = units.find(column, numbers)
    return parsing.read_numbers(units.drop(column, unit)) if unit else numbers


def _as_amounts(column: Column, numbers: Parsed, notes: Notes) -> tuple[Feature, Floats] | None:
    if not (unit := units.find(column, numbers)):
        return None
    amounts = parsing.read_numbers(units.drop(column, unit))
    if not _prevails(column, amounts):
        return None
    notes.add(column.name, units.remark(unit))
    return _numeric(column, amounts, notes, unit)


def _may_be(column: Column, read: Callable[[Column], Parsed]) -> bool:
    """A glance at a long column, to save parsing a million names as numbers and as dates."""
    if len(column) <= _GLANCE:
        return True
    glance = read(column.take(np.linspace(0, len(column) - 1, _GLANCE).astype(np.intp)))
    return _read_count(glance) > 0 or glance.strays.sum() < 100


def _read_count(found: Parsed) -> int:
    return int((~np.isnan(found.values) | found.unsettled).sum())


def _prevails(column: Column, found: Parsed) -> bool:
    """Whether the cells that did not parse are slips, and not a sign of categories."""
    strays, read = int(found.strays.sum()), _read_count(found)
    if strays == 0 or (strays < read and strays <= max(1, (strays + read) // 10)):
        return True
    # Many different values beside a few recurring words, such as "pending", are still a measure.
    return len(np.unique(found.values)) > 20 and len(_stray_words(column, found)) <= 5


def _stray_words(column: Column, found: Parsed) -> list[str]:
    return sorted(set(column.take(np.flatnonzero(found.strays)).distinct()[0]))


def _mixture(column: Column, found: Parsed, kind: str) -> str:
    words = listing(_stray_words(column, found), 3)
    return f"read as categories, because {kind} are mixed with much text, such as {words}"


def _has_codes(column: Column, values: Floats) -> bool:
    raw = column.cells
    if isinstance(raw, np.ndarray) or (np.floor(values) < values).any():
        return False
    if isinstance(raw, pl.Series):
        raw = raw.filter(raw.str.contains(r"^\D*0\d")).unique().to_list()
    return any(isinstance(cell, str) and _LEADING_ZERO.fullmatch(cells.clean(cell)) for cell in raw)


def _are_compact_dates(column: Column, values: Floats) -> bool:
    if not 19_000_101 <= np.fmin.reduce(values) < np.fmax.reduce(values) <= 20_991_231:
        return False
    return np.array_equal(np.isnan(parsing.read_dates(column).values), np.isnan(values))


def _is_flag(column: Column, found: Parsed) -> bool:
    """Whether words for yes and no stand among zeros and ones."""
    if not found.strays.any() or not np.isin(found.values[~np.isnan(found.values)], (0, 1)).all():
        return False
    return cells.are_booleans(_stray_words(column, found))


def _report(column: Column, found: Parsed, kind: str, notes: Notes) -> list[str] | None:
    """Note how a column was read, and return its stray words."""
    notes.add(column.name, *found.remarks)
    if not found.strays.any():
        return None
    words = _stray_words(column, found)
    notes.add(
        column.name,
        f"{count(int(found.strays.sum()), 'cell')} with no {kind} ({listing(words, 3)}, first in "
        f"row {column.row(int(found.strays.argmax()))}) read as missing; correct the table, "
        "or name the column in `categorical`",
    )
    return sorted({kind_of_stray(word): word for word in words}.values())[:_STRAY_WORDS_KEPT]


def _landmarks(values: Floats) -> list[float]:
    """The least, greatest and middle value, or nothing for an empty column."""
    present = values[~np.isnan(values)]
    if not len(present):
        return []
    middle = (len(present) - 1) // 2
    present.partition(middle)
    return [float(present.min()), float(present.max()), float(present[middle])]


def _numeric(
    column: Column, found: Parsed, notes: Notes, unit: str | None = None
) -> tuple[Feature, Floats]:
    values = parsing.accept(column, found)
    low, high, middle = _landmarks(values) or (None, None, None)
    feature = Feature(
        name=column.name,
        type="numeric",
        missing=int(np.isnan(values).sum()),
        minimum=low,
        maximum=high,
        typical=middle,
        stray_words=_report(column, found, "number", notes),
        unit=unit,
        currencies=found.currencies or None,
    )
    return feature, values


def as_time(column: Column, times: Floats, are_dates: bool) -> tuple[Feature, Floats]:
    """The feature of a column that has been read as `time`, whatever else it looks like."""
    if are_dates:
        return _datetime(column, parsing.read_dates(column), Notes())
    return as_numbers(column, Notes())[0], times


def _datetime(column: Column, found: Parsed, notes: Notes) -> tuple[Feature, Floats]:
    seconds = parsing.accept(column, found, as_dates=True)
    # A time with no offset was moved by the column's usual one, perhaps off the calendar's end.
    column.refuse(
        "invalid_value",
        (seconds < dates.LIMITS[0]) | (seconds > dates.LIMITS[1]),
        "is outside the years 1 to 9999 in UTC",
        "Correct the cell, or empty it if the date is missing.",
    )
    low, high, middle = _landmarks(seconds)
    clock_only = low >= 0 and high < dates.DAY
    # A part is of use only if it varies, and comes round again within the training range.
    periods = {"month": 365, "day": 31, "weekday": 7, "hour": 1}
    parts: list[dates.Part] = ["time"]
    changes, offsets = None, np.zeros(len(seconds))
    if found.written_offsets is not None and found.utc_offsets:
        changes = zones.find_changes(seconds, found.written_offsets, found.utc_offsets[0])
        offsets = np.nan_to_num(found.written_offsets, nan=found.utc_offsets[0])
    expanded = dates.expand(seconds, list(dates.PARTS), offsets)[~np.isnan(seconds)]
    for part, values in zip(dates.PARTS[1:], expanded.T[1:], strict=True):
        if high - low >= periods[part] * dates.DAY and np.ptp(values) > 0:
            parts.append(part)
    feature = Feature.model_validate(
        {
            "name": column.name,
            "type": "datetime",
            "missing": int(np.isnan(seconds).sum()),
            "minimum": dates.iso(low, clock_only=clock_only),
            "maximum": dates.iso(high, clock_only=clock_only),
            "typical": dates.iso(middle, clock_only=clock_only),
            "parts": parts,
            "date_order": found.convention,
            "stray_words": _report(column, found, "date", notes),
            "utc_offsets": found.utc_offsets,
            "clock_changes": changes,
        }
    )
    return feature, seconds


def distinct_labels(labels: list[str], column: str, notes: Notes) -> list[str]:
    """The labels that are not gaps, in an order that does not depend on the rows."""
    kept = {label for label in labels if not cells.is_gap(label)}
    if "NA" in labels and len(kept) > 1 and all(re.fullmatch("[A-Z]{2}", k) for k in kept):
        kept.add("NA")
        notes.add(column, "'NA' was read as a code like the others, not as missing")
    if gaps := sorted(set(labels) - kept - {""}):
        notes.add(column, f"{listing(gaps)} was read as missing")
    return sorted(kept, key=cells.label_order)


def _note_look_alikes(name: str, categories: list[str], notes: Notes) -> None:
    """They are not merged, since mW and MW, or the genotypes Aa and AA, are different things."""
    spellings: dict[str, list[str]] = {}
    for label in categories:
        spellings.setdefault(cells.skeleton(label), []).append(label)
    if alike := [labels for labels in spellings.values() if len(labels) > 1]:
        shown = "; ".join(map(listing, alike[:3]))
        more = f"; and {count(len(alike) - 3, 'more set')}" if len(alike) > 3 else ""
        notes.add(
            name,
            "categories that differ only in letter case, spacing, punctuation or the form of "
            f"letters were kept apart ({shown}{more}); if they are one, spell them alike",
        )


def as_key(column: Column, notes: Notes) -> tuple[Feature, Floats]:
    """The feature of a column that names series. There, 1.10 beside 1.1 is another one."""
    pairs = {*zip(column.distinct()[0], parsing.read_labels(column)[0], strict=True)}
    spellings = Counter(label for _, label in pairs)
    kept = {text for text, label in pairs if spellings[label] > 1 and "." in label}
    return _categorical(column, notes, kept)


def _categorical(column: Column, notes: Notes, kept: Container[str] = ()) -> tuple[Feature, Floats]:
    labels, places = parsing.read_labels(column, kept)
    categories = distinct_labels(labels, column.name, notes)
    if not categories:
        nothing = np.full(len(column), np.nan)
        return Feature(name=column.name, type="numeric", missing=len(column)), nothing
    written = None
    if cells.are_booleans(categories):
        words = {cells.boolean(label): label for label in categories}
        categories, written = BOOLEAN_LABELS, [words.get(0, "no"), words.get(1, "yes")]
        written = None if set(words.values()) <= set(categories) else written
    else:
        _note_look_alikes(column.name, categories, notes)
    codes = np.array(list(map(Codes(categories), labels)))[places]
    present = codes[~np.isnan(codes)].astype(np.intp)
    feature = Feature(
        name=column.name,
        type="categorical",
        missing=len(codes) - len(present),
        typical=categories[int(np.bincount(present).argmax())],
        categories=categories,
        written=written,
    )
    return feature, codes


def matrix_columns(feature: Feature, values: Floats, column: Callable[[], Column]) -> Floats:
    """Of a training column. It is read again only for what its values do not hold."""
    if feature.tags:
        return tags.expand(values, len(feature.tags))
    if feature.clock_changes:
        return feature.as_dates(values, parsing.read_dates(column(), feature.date_order))
    return feature.at_times(values)
