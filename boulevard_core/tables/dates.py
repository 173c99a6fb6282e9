"""Dates and times: from text to seconds since 1970 in UTC, and from there to numeric columns."""

import math
import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
from numpy.typing import NDArray

DateOrder = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
Part = Literal["time", "month", "day", "weekday", "hour"]
PARTS: tuple[Part, ...] = ("time", "month", "day", "weekday", "hour")
DAY = 86_400.0
NOT_A_DATE = (math.nan,) * len(ORDERS)

_EPOCH = datetime(1970, 1, 1)
LIMITS = (datetime.min - _EPOCH).total_seconds(), (datetime(9999, 12, 31) - _EPOCH).total_seconds()
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in (3, 4, 9)
}
_CLOCK = re.compile(
    r"(?:^|,? +|T)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.ASCII | re.IGNORECASE,
)
_ZONE = re.compile(r"(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)$", re.ASCII | re.IGNORECASE)
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.0+)?)?)?", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})年(\d\d?)月(\d\d?)日", re.ASCII)
_COMPACT = re.compile(r"(19|20)\d{6}(\.0)?", re.ASCII)
_YEAR_MONTH = re.compile(r"((?:19|20)\d\d)[-/](\d\d)|(\d\d?)/((?:19|20)\d\d)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_NAMED = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-z]{3,9})[.,]?[-/ ]?(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]{3,9})\.?[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<y>\d{4}|\d\d)",
        r"(?P<y>\d{4})[-/ ](?P<m>[a-z]{3,9})[-/ ](?P<d>\d\d?)",
        r"(?P<m>[a-z]{3,9})\.?[-/ ]?(?P<d>)(?P<y>\d{4})",
        r"(?P<m>[a-z]{3,9})\.?(?:-| ?')(?P<d>)(?P<y>\d\d)",
        r"(?P<y>\d{4})[-/ ]?(?P<m>[a-z]{3,9})(?P<d>)",
    )
]
_PERIODS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>(?:19|20)\d\d)[-/:. ]?(?P<kind>[hqmw])(?P<n>\d\d?)(?:-(?P<day>[1-7]))?",
        r"(?P<kind>[hqw])(?P<n>\d\d?)(?P<day>)[-/ ](?P<y>(?:19|20)\d\d)",
    )
]
_MONTHS_A_PERIOD = {"h": 6, "q": 3, "m": 1}


def moment(text: str, *, year_first: bool = False) -> tuple[float, ...]:
    """A text's seconds under each of ORDERS, NaN where it has none.

    A time alone falls on the first day of 1970. 01/02/03 counts as year first only if so told.
    """
    if not 4 <= len(text) <= 64:
        return NOT_A_DATE
    if _ISO.fullmatch(text):  # the usual case, several times faster this way
        with suppress(ValueError):
            return ((datetime.fromisoformat(text) - _EPOCH).total_seconds(),) * len(ORDERS)
    seconds = 0.0
    if clock := _CLOCK.search(text):
        seconds, text = _time_of_day(clock), text[: clock.start()]
        if not text:
            return (seconds,) * len(ORDERS)
    days = _midnights(_WEEKDAY.sub("", text.lower()), year_first)
    return tuple(
        day + seconds if LIMITS[0] <= day + seconds <= LIMITS[1] else math.nan for day in days
    )


def utc_offset(text: str) -> float:
    """The minutes by which a time says that it is ahead of UTC, or NaN if it does not say."""
    zone = _ZONE.search(text, len(text) - 6)
    if not zone or ":" not in text[: zone.start()]:
        return math.nan
    return int(f"{zone[1]}1") * (int(zone[2]) * 60 + int(zone[3] or 0)) if zone[1] else 0


def offset_text(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _time_of_day(clock: re.Match[str]) -> float:
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    latest = 12 if clock[4] else 24 if clock.start() else 99  # alone, it may be a duration
    if hour > latest or minute > 59 or second >= 61:
        return math.nan
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    offset = int(f"{clock[5]}1") * (int(clock[6]) * 60 + int(clock[7] or 0)) if clock[5] else 0
    return (hour * 60 + minute - offset) * 60 + round(second, 3)


def _midnights(text: str, year_first: bool) -> tuple[float, ...]:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match.group(1, 3, 4) if match[1] else match.group(5, 6, 7)
        return (_midnight(year, month, day),) * len(ORDERS)
    if _COMPACT.fullmatch(text):
        return (_midnight(text[:4], text[4:6], text[6:8]),) * len(ORDERS)
    if match := _YEAR_LAST.fullmatch(text):
        a, separator, b, c = match.groups()
        if separator == "." and len(a + b + c) < 6:  # a version such as 1.2.10
            return NOT_A_DATE
        may_lead = len(a) == len(c) == 2 and (year_first or separator == "-")
        return _midnight(c, b, a), _midnight(c, a, b), _midnight(a, b, c) if may_lead else math.nan
    if match := _YEAR_MONTH.fullmatch(text):
        return (_midnight(match[1] or match[4], match[2] or match[3], 1),) * len(ORDERS)
    for pattern in _NAMED:
        if (match := pattern.fullmatch(text)) and match["m"] in _MONTHS:
            return (_midnight(match["y"], _MONTHS[match["m"]], match["d"] or 1),) * len(ORDERS)
    for pattern in _PERIODS:
        if match := pattern.fullmatch(text):
            return (_start_of_period(match),) * len(ORDERS)
    return NOT_A_DATE


def _start_of_period(match: re.Match[str]) -> float:
    """Of a half, a quarter, a month, or an ISO week."""
    year, number, day = match["y"], int(match["n"]), match["day"]
    if match["kind"] != "w":
        month = (number - 1) * _MONTHS_A_PERIOD[match["kind"]] + 1
        return math.nan if day else _midnight(year, month, 1)
    try:
        return (datetime.fromisocalendar(int(year), number, int(day or 1)) - _EPOCH).total_seconds()
    except ValueError:
        return math.nan


def _midnight(year: str, month: str | int, day: str | int) -> float:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    try:
        return (datetime(century + int(year), int(month), int(day)) - _EPOCH).total_seconds()
    except ValueError:
        return math.nan


def iso(seconds: float, *, clock_only: bool = False) -> str:
    """The shortest ISO 8601 text that `moment` reads back as these seconds."""
    when = _EPOCH + timedelta(seconds=round(seconds, 3))
    if clock_only:
        return when.time().isoformat()
    return when.date().isoformat() if seconds % DAY == 0 else when.isoformat()


def expand(
    seconds: NDArray[np.float64], parts: list[Part], offsets: NDArray[np.float64] | float = 0.0
) -> NDArray[np.float64]:
    """One column for each part, so that trees can split on trend, season, week and time of day.

    All but the first are read on a clock that is so many minutes ahead of UTC.
    """
    missing, local = np.isnan(seconds), seconds + 60 * offsets
    days = np.floor(np.where(missing, 0, local) / DAY).astype(np.int64)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    values = {
        "time": seconds,
        "month": months.astype(np.int64) % 12 + 1,
        "day": days - months.astype("datetime64[D]").astype(np.int64) + 1,
        "weekday": (days + 3) % 7,
        "hour": (local - days * DAY) / 3600,
    }
    columns = np.column_stack([values[part] for part in parts]).astype(np.float64)
    columns[missing] = np.nan
    return columns
