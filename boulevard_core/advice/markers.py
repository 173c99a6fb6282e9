"""Numbers such as -999 that may stand for "not measured", though nobody said so."""

import re

import numpy as np

from boulevard_core.tables import cells
from boulevard_core.tables.parsing import Floats

_NINES = re.compile(r"-9(\.9+)?|-?9+[789](\.9+|\.25)?|-?(7{3,}|8{3,})|-?3276[78]|65535|2147483647")
_ROUND = re.compile(r"-1|-[1-9]00+")

MOST_AT_AN_END = 3
"""Surveys have several codes for a missing answer, such as 997, 998 and 999."""


def find_markers(values: Floats) -> list[float]:
    """Return the values that look like a marker and stand apart. None of `values` is missing."""
    levels, counts = np.unique(values, return_counts=True)
    return _at_an_end(levels, counts, -1) + _at_an_end(levels[::-1], counts[::-1], 1)


def remark(markers: list[float]) -> str:
    """Say of a column what to do about its markers."""
    shown = [cells.text_of(value) for value in markers]
    return (
        f"{' and '.join(shown)} was read as a number, but lies apart from the other values; if it "
        f'stands for "not measured", set `missing_values` to [{", ".join(shown)}]'
    )


def _at_an_end(levels: Floats, counts: np.ndarray, sign: int) -> list[float]:
    """Return the markers of this sign. `levels` run from that end."""
    found = 0
    for i, value in enumerate(levels[:MOST_AT_AN_END].tolist()):
        nines = bool(_NINES.fullmatch(cells.text_of(value)))
        if value * sign < 0 or not (nines or _ROUND.fullmatch(cells.text_of(value))):
            break
        others = levels[i + 1 :][::-sign]
        if len(others) >= (2 if nines else 10) and _stands_apart(value, counts[i], nines, others):
            found = i + 1
    return levels[:found].tolist()


def _stands_apart(value: float, times: int, nines: bool, others: Floats) -> bool:
    """Say whether a value that comes so many `times` is far from the `others`, which are sorted."""
    low, high = others[0], others[-1]
    gap = value - high if value > 0 else low - value
    if times == 1:
        return nines and gap > 10 * (high - low)
    if value > 0:
        are_prices = np.mean(np.floor(others) % 10 == 9) > 0.5
        return bool(gap > high - low and not are_prices)
    if value == -1:  # beside 0, 1 and 2 it is just the next number
        return bool(low >= 0 and gap > 5 * np.median(np.diff(others[:10])))
    return bool(low >= 0 or gap > (high - low) / 2)
