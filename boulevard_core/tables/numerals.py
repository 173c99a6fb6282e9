"""Numbers as people write them: either decimal mark, grouped digits, currency and percent signs."""

import math
import re
from typing import NamedTuple

MARKS = (".", ",")

# Sums of squares over many rows must stay finite.
LARGEST = 1e150

_CURRENCY = (
    r"(?:US|AU|CA|NZ|HK|[ACRS])?\$|[£¥\u20a0-\u20bf฿]|zł|Kč|kr\.?|Rs\.?"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR"
)
_CODES = {
    "$": "USD CAD AUD NZD HKD SGD MXN BRL", "US$": "USD", "AU$": "AUD", "A$": "AUD", "CA$": "CAD",
    "C$": "CAD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "R$": "BRL", "€": "EUR", "£": "GBP",
    "¥": "JPY CNY", "₹": "INR", "Rs": "INR", "zł": "PLN", "Kč": "CZK", "kr": "SEK NOK DKK",
}  # fmt: skip
_NUMERAL = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner_sign>[-+]?)(?P<open>\(?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?:[eE](?P<exponent>[-+]?\d{1,9}))?"
    rf"(?P<close>\)?)(?P<last_sign>-?) ?(?P<after>%|{_CURRENCY})?",
    re.ASCII,
)
_LOOK_ALIKES = str.maketrans("−–－’\u2009％．，０１２３４５６７８９", "---' %.,0123456789")


def _digits(mark: str, separators: str) -> re.Pattern[str]:
    # Groups of three, or in India groups of two before the last three.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<by>[{separators}])(?:(?:\d{{3}}(?P=by))*|(?:\d\d(?P=by))+)\d{{3}}"
    )
    return re.compile(rf"(?P<whole>\d*|{grouped})(?:[{mark}](?P<fraction>\d*))?")


_DIGITS = (_digits(".", ",' "), _digits(",", ".' "))
_UNGROUP = str.maketrans("", "", ".,' ")


class Numeral(NamedTuple):
    """A text's value under each of MARKS (NaN where it has none), and its sign of unit."""

    values: tuple[float, ...]
    unit: str = ""


NOT_A_NUMBER = Numeral((math.nan, math.nan))


def same_currency(one: str, other: str) -> bool:
    """Whether two signs can stand for one currency, as $ and USD can."""
    return bool(_codes(one) & _codes(other))


def _codes(sign: str) -> set[str]:
    return set(_CODES.get(sign.removesuffix("."), sign).split())


def numeral(text: str) -> Numeral:
    if not text.isascii():
        text = text.translate(_LOOK_ALIKES)
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return Numeral((math.inf, math.inf))
    in_brackets = text.startswith("(") and text.endswith(")")  # an accountant's minus
    match = _NUMERAL.fullmatch(text[1:-1].strip() if in_brackets else text.removeprefix("'"))
    if not match or bool(match["open"]) != bool(match["close"]):
        return NOT_A_NUMBER
    signs = match["sign"] + match["inner_sign"] + match["last_sign"]
    signs += "-" * (in_brackets + bool(match["open"]))
    if len(signs) > 1:
        return NOT_A_NUMBER
    # Moving the exponent makes 12.3% the very same float as 0.123; dividing would not.
    exponent = int(match["exponent"] or 0) - 2 * (match["after"] == "%")
    values = tuple(
        float(f"{signs}0{parts['whole'].translate(_UNGROUP)}.{parts['fraction'] or 0}e{exponent}")
        if (parts := pattern.fullmatch(match["digits"]))
        else math.nan
        for pattern in _DIGITS
    )
    return Numeral(values, match["after"] or match["before"] or "")
