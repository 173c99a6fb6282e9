"""Amounts written with their unit, such as 55 hp. Units are dropped, and never converted."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from boulevard_core.tables import parsing
from boulevard_core.tables.column import Column
from boulevard_core.tables.notations import NOTATIONS
from boulevard_core.tables.parsing import Parsed
from boulevard_core.tables.wording import quote

_AMOUNT = re.compile(
    r"(?P<number>[-+−]?[.,]?\d(?:[\d.,' ]{0,30}\d)?)(?P<space> ?)"
    r"(?P<unit>(?:sq\.? |cu\.? |fl\.? |° ?)?[^\W\d_]{1,12}[23]?(?:/\w{1,8})?|[°℃℉\"″])\.?",
    re.IGNORECASE,
)
# Beside 5k or 12A, a bare 500 is not the same thing with its unit left off.
_NOT_IMPLIED = re.compile(r"[^\W\d]|bn|mn|mio|mil|thousand|[mb]illion|lakh|crore|cr|bis|[ap]m")
_FEWEST_WITHOUT_A_SPACE = 5  # 2WD and 4WD are names


def _key(unit: str) -> str:
    """Letter case and a plural do not count, except that mW is not MW."""
    if re.fullmatch("[mM][A-Z][a-z]?", unit):
        return unit
    return unit.casefold().removesuffix("s") if len(unit) > 2 else unit.casefold()


def _amounts(texts: Iterable[str]) -> list[re.Match[str]]:
    return [match for text in texts if (match := _AMOUNT.fullmatch(text))]


def _units(amounts: list[re.Match[str]]) -> list[str]:
    spellings = Counter(match["unit"] for match in amounts)
    commonest: dict[str, str] = {}
    for unit in sorted(spellings, key=lambda unit: (-spellings[unit], unit)):
        commonest.setdefault(_key(unit), unit)
    return list(commonest.values())


def mixed(labels: list[str]) -> list[str]:
    """The units of labels that are nearly all amounts, if there are a few different ones."""
    if len(labels) <= 10 or len(_amounts(labels[:: 1 + len(labels) // 20])) < 2:
        return []
    amounts = _amounts(labels)
    units = _units(amounts)
    return units if 1 < len(units) <= 5 and len(amounts) > len(labels) / 2 else []


def find(column: Column, numbers: Parsed) -> str | None:
    """The one unit or notation of the cells that were not read as numbers, if they have one."""
    if not numbers.strays.any():
        return None
    texts = set(column.take(np.flatnonzero(numbers.strays)).distinct()[0])
    return _one_unit(texts, numbers) or _notation(texts, numbers)


def _notation(texts: set[str], numbers: Parsed) -> str | None:
    """The one that reads the most. A few labels, such as 4K and 8K, are names."""
    some = sorted(texts)[:: 1 + len(texts) // 500]
    lines = "".join(f"{text[:40]}\n" for text in some)
    read = {
        key: 0 if each.doubtful.fullmatch(lines) else sum(map(bool, map(each.read, some)))
        for key, each in NOTATIONS.items()
    }
    best = max(read, key=read.__getitem__)
    bare, open_ended = np.unique(numbers.values[np.abs(numbers.values) > 0]), some[0].endswith("+")
    # Among bare numbers, 12B is more likely a flat or a seat than twelve billion.
    if len(bare) and not any(re.search(r"\d ?[kKM]|\+$", text) for text in some):
        return None
    # 1, 2 and 3+ do as well as categories, but ages up to 90+ do not.
    fewest = 1 if open_ended and len(bare) > 10 else _FEWEST_WITHOUT_A_SPACE
    return best if read[best] >= max(fewest, min(len(some) - 5, 0.9 * len(some))) else None


def remark(unit: str) -> str:
    return NOTATIONS[unit].remark if unit in NOTATIONS else f"read as numbers of {quote(unit)}"


def _one_unit(texts: set[str], numbers: Parsed) -> str | None:
    amounts = _amounts(texts)
    units = _units(amounts)
    if len(amounts) < len(texts) - 5 and _notation(texts, numbers):  # 5h and 19h beside 2h 50m
        return None
    if len(units) != 1:
        return None
    if len(amounts) < _FEWEST_WITHOUT_A_SPACE and not any(match["space"] for match in amounts):
        return None
    if _NOT_IMPLIED.fullmatch(_key(units[0])) and (np.abs(numbers.values) > 0).any():
        return None
    return units[0]


def _bare(text: str, unit: str) -> str:
    if unit in NOTATIONS:
        return NOTATIONS[unit].read(text) or text
    match = _AMOUNT.fullmatch(text)
    return match["number"] if match and _key(match["unit"]) == _key(unit) else text


def drop(column: Column, unit: str | None) -> Column:
    """The column without that unit. Cells with another stay as they are."""
    if unit is None or parsing.plain_numbers(column.cells) is not None:
        return column
    texts, places = column.distinct()
    bare = [_bare(text, unit) for text in texts]
    if isinstance(column.cells, pl.Series):
        return replace(column, cells=pl.Series(bare, dtype=pl.String).gather(places))
    pairs = zip(column.cells, places.tolist(), strict=True)
    return replace(column, cells=[bare[i] if isinstance(cell, str) else cell for cell, i in pairs])
