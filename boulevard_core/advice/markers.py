"""Numbers such as -999 that may stand for "not measured", though nobody said so."""

import re
from collections.abc import Sequence

import numpy as np

from boulevard_core.tables import cells
from boulevard_core.tables.parsing import Floats

_NINES = re.compile(r"-9(\.9+)?|-?9+[789](\.9+|\.25)?|-?(7{3,}|8{3,})|-?3276[78]|65535|2147483647")
_ROUND = re.compile(r"-1|-[1-9]00+")
_MOST_AT_AN_END = 3


def suspects(values: Floats) -> list[float]:
    """Values that look like a marker and stand apart from the rest. None may be missing."""
    return [*_at_an_end(values, -1), *_at_an_end(values, 1)]


def remark(found: Sequence[float]) -> str:
    shown = [cells.text_of(value) for value in found]
    return (
        f"{' and '.join(shown)} was read as a number, but lies apart from the other values; if it "
        f'stands for "not measured", set `missing_values` to [{", ".join(shown)}]'
    )


def _at_an_end(values: Floats, side: int) -> list[float]:
    peeled: list[float] = []
    found: list[float] = []
    while len(peeled) < _MOST_AT_AN_END:
        end = float(values.max() if side > 0 else values.min())
        text = cells.text_of(end)
        if end * side < 0 or not (_NINES.fullmatch(text) or _ROUND.fullmatch(text)):
            break
        rest = values[values != end]
        if not len(rest):
            break
        peeled.append(end)
        if _stands_apart(end, len(values) - len(rest), np.unique(rest)):
            found = peeled.copy()
        values = rest
    return found


def _stands_apart(value: float, times: int, others: Floats) -> bool:
    nines = bool(_NINES.fullmatch(cells.text_of(value)))
    if len(others) < (2 if nines else 10):
        return False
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
