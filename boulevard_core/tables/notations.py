"""Numbers that are written in parts or cut short, such as 2h 50m, 19M and 10,000+."""

import math
import re
from collections.abc import Callable
from functools import partial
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


def _minutes(text: str) -> str | None:
    match = _DURATION.fullmatch(text.lower())
    if not (match and any(match.groups())):
        return None
    parts = zip(match.groups(), _MINUTES.values(), strict=True)
    return _plainly(sum(float(n or 0) * size for n, size in parts))


def _in_full(mark: int, text: str) -> str | None:
    """`mark` is the place of the column's decimal mark among a numeral's values."""
    match = _SHORT.fullmatch(text)
    if not (match and (match[2] or match[3])):
        return None
    found = numeral(match[1])
    power = _POWERS.get((match[2] or "").lower(), 0)
    return _plainly(found.values[mark] * 10**power, found.unit)


def _plainly(number: float, sign: str = "") -> str | None:
    """Write a number with an exponent, so that no decimal mark is in doubt.

    A text that gives no finite number, such as the code 4e512b, is not in this notation.
    """
    millionths = number * 1e6
    return f"{sign}{round(millionths)}e-6" if math.isfinite(millionths) else None


class Notation(NamedTuple):
    read: Callable[[str], str | None]
    """The same as a plain number, or None for a text that is not written so."""
    doubtful: re.Pattern[str]
    """Matches all of a column's texts, a line each, if they more likely mean something else."""
    remark: str


_IN_FULL = "19k was read as 19000, 19M as 19000000, and 10+ as 10"
_METRES = r"(?ms).*^\d+ ?m$.*"
# A model stores the key in place of a unit. No unit looks like one.
NOTATIONS = {
    "<duration>": Notation(
        _minutes,
        re.compile(r"(?i)([\d.]+ ?([dmwy]|km)\n)+"),  # 6M may be months, and 100m metres
        "durations such as 2h 50m were read as minutes",
    ),
    "<short>": Notation(
        partial(_in_full, 0), re.compile(rf"{_METRES}|.*^\d+\.\d{{3}}\+$.*"), _IN_FULL
    ),
    "<short,>": Notation(partial(_in_full, 1), re.compile(_METRES), _IN_FULL),
}
