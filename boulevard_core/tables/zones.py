"""Local time. People keep to the clock on the wall, so a date's hour and weekday are read there."""

import numpy as np

from boulevard_core.tables.dates import DAY
from boulevard_core.tables.parsing import Floats

Changes = list[tuple[float, int]]
"""Each instant from which another offset holds, and that offset in minutes."""

Span = tuple[float, float]

_MOST_CHANGES = 100
_YEAR = 364 * DAY  # Clocks change on the same weekday each year.


def find_changes(seconds: Floats, offsets: Floats, usual: int) -> Changes:
    """If offsets change too often to be one place's, the usual one stands for all."""
    known = np.flatnonzero(~np.isnan(offsets))
    known = known[np.argsort(seconds[known], kind="stable")]
    firsts = known[np.diff(offsets[known], prepend=np.inf) != 0]
    if len(firsts) > _MOST_CHANGES or np.ptp(offsets[firsts]) > 60:
        return [(float(seconds[known[0]]), usual)]
    return [(float(seconds[row]), int(offsets[row])) for row in firsts]


def offsets_at(seconds: Floats, changes: Changes, last: float) -> Floats:
    """Past the `last` training time, those of the same day in an earlier year, if there was one."""
    starts, offsets = np.array(changes).T
    earlier = seconds - _YEAR * np.ceil(np.maximum(seconds - last, 0) / _YEAR)
    places = np.searchsorted(starts, np.where(earlier >= starts[0], earlier, seconds), "right")
    return offsets[np.maximum(places - 1, 0)]


def are_local(written: Floats, known: list[int], seconds: Floats, span: Span) -> np.ndarray:
    """Whether offsets are training's own, or what a change of the clocks makes of those.

    An offset of 0 may also be a time that was converted to UTC. It is taken for Britain's winter
    only in that season, and if training, whose `span` is given, saw the other season alone.
    """
    shifted = np.abs(written - known[0]) == 60
    if (of_utc := shifted & (written * known[0] == 0)).any():
        seen, summer = _is_summer(np.linspace(*span, 30)), _is_summer(seconds)
        new_season = np.where(summer, seen.mean() < 0.1, seen.mean() > 0.9)
        shifted &= ~of_utc | (new_season & (summer == (written > known[0])))
    return np.isin(written, known) | shifted


def _is_summer(seconds: Floats) -> np.ndarray:
    """From the last Sunday of March to that of October, as in Europe."""
    days = np.nan_to_num(seconds // DAY).astype("M8[D]")
    march, october = (
        np.busday_offset(
            (days.astype("M8[Y]") + np.timedelta64(m, "M")).astype("M8[D]"), -1, "forward", "Sun"
        )
        for m in (3, 10)
    )
    return (march <= days) & (days < october)
