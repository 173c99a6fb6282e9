"""Cells that list several labels, such as "pool, garden, lift". Each common tag gets a column.

Between reading and the matrix, a cell is one number whose bits say which tags it has.
"""

import re
from collections import Counter

import numpy as np

from boulevard_core.tables import cells
from boulevard_core.tables.column import Column
from boulevard_core.tables.parsing import Floats

MOST_TAGS = 48
_FEWEST_USES, _LONGEST = 5, 50
_BETWEEN = re.compile(r"[,;|、，]")
_LOOKED_AT = 5000


def split(text: str) -> set[str]:
    if cells.is_gap(text):
        return set()
    parts = _BETWEEN.split(text.strip("[]{}"))
    return {cells.fold(part.strip().strip("'\"")) for part in parts} - {""}


def find(labels: list[str], codes: Floats) -> list[str] | None:
    """The common tags, if these categories are many combinations of a few."""
    if len(labels) < 6 or not any(map(_BETWEEN.search, labels[:: 1 + len(labels) // 50])):
        return None
    rows = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=len(labels))
    step = 1 + len(labels) // _LOOKED_AT
    lists, uses, company = [*map(split, labels[::step])], Counter[str](), Counter[str]()
    for tags, times in zip(lists, rows[::step].tolist(), strict=True):
        uses.update(dict.fromkeys(tags, times))
        company.update(tags)
    ranked = sorted(uses, key=lambda tag: (-uses[tag], tag))
    common = [tag for tag in ranked[:MOST_TAGS] if uses[tag] >= _FEWEST_USES]
    # "Leeds, England" has a comma too, but a town always comes with the same country.
    mixing = sum(uses[tag] for tag in common if company[tag] >= 3) / max(uses.total(), 1)
    is_list = len(common) >= 3 and mixing >= 0.6 and max(map(len, common)) <= _LONGEST
    # Nor are pairs lists, as a route's two ends show. Nor are digits, which may be one number's.
    pairs = np.mean([len(_BETWEEN.split(label)) == 2 for label in labels[::step]]) > 0.95
    numbers = sum(sum(map(str.isdigit, tag)) >= len(tag) / 2 for tag in common) > len(common) / 2
    is_list = is_list and not (pairs or numbers)
    return sorted(common) if is_list else None


def read(column: Column, tags: list[str]) -> tuple[Floats, str | None]:
    """The cells' bits, and a cell that lists only other tags. A blank lists none."""
    texts, places = column.distinct()
    bit = {tag: 2**place for place, tag in enumerate(tags)}
    lists = [*map(split, texts)]
    bits = [sum(bit.get(tag, 0) for tag in listed) for listed in lists]
    unknown = (t for t, listed, own in zip(texts, lists, bits, strict=True) if listed and not own)
    return np.array(bits, np.float64)[places], next(unknown, None)


def expand(bits: Floats, count: int) -> Floats:
    return (bits.astype(np.int64)[:, None] >> np.arange(count) & 1).astype(np.float64)
