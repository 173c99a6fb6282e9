"""Local time. People keep to the clock on the wall, so a date's hour and weekday are read there."""

import numpy as np

from boulevard_core.tables.dates import DAY
from boulevard_core.tables.parsing import Floats

Changes = list[tuple[float, int]]
"""Each instant from which another offset holds, and that offset in minutes."""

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


def are_local(written: Floats, known: list[int]) -> np.ndarray:
    """Whether offsets are training's own, or what a change of the clocks makes of those.

    An offset of 0 that training never saw is more often a time that was converted to UTC.
    """
    return np.isin(written, known) | ((np.abs(written - known[0]) == 60) & (written != 0))
