"""Columns that may be an undeclared group or time. Training measures whether they matter.

Numbers alone cannot tell a customer from a district: both repeat, and both have an effect. What
differs is whether new ones will come, and of that a column's name and labels give the best hint.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from boulevard_core.tables.feature import Feature
from boulevard_core.tables.parsing import Floats

FEWEST_ROWS = 40
MOST_OF_A_ROLE = 2
_GLANCE = 20_000


def _words(text: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(text.split())})\b")


_ENTITY = _words("""
    id uid uuid guid key nr no ref customer cust client user account member subscriber person
    patient subject participant respondent student pupil employee worker driver player household
    family firm company device machine sensor engine unit vehicle animal session batch lot cluster
    group panel entity kunde cliente \\w{4,}id
""")
# A few of these are a category that stays as it is. Many are a sample, of which more will come.
_SITE = _words("""
    store shop branch school class classroom clinic hospital site station seller supplier merchant
    sku item product
""")
_ORDINARY = _words("""
    district region area zone city town village borough county province state country nation
    nationality neighbou?rhood zip zipcode postcode postal category type kind colou?r brand make
    segment channel sector industry department occupation language age year month week day hour
    size count price cost sqft total per
""")
_TIME = _words("date time timestamp t year yr day week period quarter step epoch tick")
_NOT_THE_ROWS_TIME = _words("birth birthday birthdate born dob built")
_SERIAL = re.compile(r"\D*\d+|[0-9a-fA-F-]{8,}|\S+@\S+")


@dataclass(frozen=True)
class Clue:
    column: str
    role: Literal["group", "time"]
    values: Floats
    """Codes of groups, or times. None is missing."""


def find_clues(columns: Sequence[tuple[Feature, Floats]]) -> list[Clue]:
    """The likeliest few of each role."""
    if not columns or len(columns[0][1]) < FEWEST_ROWS:
        return []
    ranked: dict[str, list[tuple[int, Feature, Floats]]] = {"group": [], "time": []}
    for feature, values in columns:
        head = values[:_GLANCE]
        if feature.missing > len(values) / 10 or not np.nansum(np.abs(np.diff(head))):
            continue
        name = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_\d]+", " ", feature.name).lower().strip()
        if rank := _as_time(feature, name, head):
            ranked["time"].append((rank, feature, values))
        elif rank := _as_group(feature, name, head, columns):
            ranked["group"].append((rank, feature, values))
    clues = []
    for role in ("group", "time"):
        for _, feature, values in sorted(ranked[role], key=lambda c: -c[0])[:MOST_OF_A_ROLE]:
            gaps, filled = np.isnan(values), values.copy()
            filled[gaps] = np.nanmin(values) - 1 - np.arange(gaps.sum())
            clues.append(Clue(feature.name, role, filled))
    return clues


def _are_whole(values: Floats) -> bool:
    return not any((np.floor(part) < part).any() for part in (values[:100], values))


def _as_time(feature: Feature, name: str, values: Floats) -> int:
    """How likely the column is to be each row's time: 0 for not at all."""
    named = _TIME.search(name)
    if feature.categories or _NOT_THE_ROWS_TIME.search(name):
        return 0
    if not (feature.parts or named or _are_whole(values)):
        return 0
    steps = np.diff(values[~np.isnan(values)])
    ordered = bool((steps >= 0).all() or (steps <= 0).all())
    distinct = len(np.unique(values))
    if distinct < 5:
        return 0
    if feature.parts:
        return 4 + ordered
    if named and (ordered or (_TIME.fullmatch(name) and (name != "day" or distinct > 31))):
        return 2 + ordered
    low, high = feature.span
    counts_rows = high - low < 1.5 * len(values) or (ordered and np.median(np.abs(steps)) <= 10)
    return int(distinct >= 0.98 * len(values) and (counts_rows or bool(_ENTITY.search(name))))


def _as_group(
    feature: Feature, name: str, values: Floats, columns: Sequence[tuple[Feature, Floats]]
) -> int:
    """How likely the column is to be an identifier that repeats: 0 for not at all."""
    if feature.parts or not _are_whole(values) or _ORDINARY.search(name):
        return 0
    present = ~np.isnan(values)
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    levels = len(first)
    named = bool(_ENTITY.search(name) or (levels > 20 and _SITE.search(name)))
    if levels < (8 if named else 15) or levels > 0.85 * present.sum():
        return 0
    # A customer brings its age along to every row. A measurement's value brings nothing.
    described = any(
        other is not feature
        and not other.categories
        and _is_fixed_within(them[:200], them[first[codes[:200]]])
        and _is_fixed_within(them[: len(codes)], them[first[codes]])
        and len(np.unique(them[first])) > 1
        and not _is_monotone(them[first])
        for other, them in columns[:200]
    )
    if labels := feature.categories:
        serial = all(map(_SERIAL.fullmatch, labels[:50]))
        numbered = (serial and levels > 20) or 50 <= levels >= len(values) / 50
    else:
        low, high = feature.span
        numbered = levels >= 20 and low % 100 <= 1 and high - low < levels
    return 3 * named + 2 * described + numbered


def _is_fixed_within(values: Floats, firsts: Floats) -> bool:
    return np.array_equal(values, firsts, equal_nan=True)


def _is_monotone(values: Floats) -> bool:
    """As a square or a band of the same measurement is."""
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())
