"""Numbers that are written in parts or cut short, such as 2h 50m, 19M and 10,000+."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from boulevard_core.tables.numerals import numeral

_MINUTES = {
    "d(?:ays?)?": 1440,
    "h(?:rs?|ours?)?": 60,
    "m(?:ins?|inutes?)?": 1,
    "s(?:ecs?|econds?)?": 1 / 60,
}
_DURATION = re.compile(
    "(?:pt?)?" + "".join(rf"(?:t?(\d+(?:\.\d+)?) ?{name}\.?,? ?)?" for name in _MINUTES), re.ASCII
)
_POWERS = {"k": 3, "thousand": 3, "lakh": 5, "m": 6, "mn": 6, "million": 6, "cr": 7, "crore": 7}
_POWERS |= {"b": 9, "bn": 9, "billion": 9}
_SHORT = re.compile(rf"(.*\d) ?({'|'.join(_POWERS)})?\.? ?(\+?)", re.IGNORECASE)


def _minutes(text: str) -> float:
    match = _DURATION.fullmatch(text.lower())
    if not (match and any(match.groups())):
        return math.nan
    return sum(
        float(n or 0) * size for n, size in zip(match.groups(), _MINUTES.values(), strict=True)
    )


def _in_full(text: str) -> float:
    match = _SHORT.fullmatch(text)
    if not (match and (match[2] or match[3])):
        return math.nan
    by_point, by_comma = numeral(match[1]).values
    number = by_comma if math.isnan(by_point) else by_point
    return round(number * 10 ** _POWERS.get((match[2] or "").lower(), 0), 9)


class Notation(NamedTuple):
    read: Callable[[str], float]
    """NaN for a text that is not written so."""
    remark: str


# A model stores the key in place of a unit. No unit looks like one.
NOTATIONS = {
    "<duration>": Notation(_minutes, "durations such as 2h 50m were read as minutes"),
    "<short>": Notation(_in_full, "19k was read as 19000, 19M as 19000000, and 10+ as 10"),
}
