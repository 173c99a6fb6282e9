"""Columns that are no features, but may say how the rows depend on each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boulevard_core.tables.feature import Feature
from boulevard_core.tables.parsing import Floats

MOST_KEPT = 6
_GLANCE = 20_000


class Values(NamedTuple):
    """One column: numbers, seconds or the codes of categories."""

    name: str
    type: str
    values: Floats


def worth_keeping(columns: Sequence[tuple[Feature, Floats]]) -> list[Values]:
    """Dates, then labels and whole numbers that repeat, then counters. Each costs storage."""
    ranked = []
    for feature, values in columns:
        head = values[:_GLANCE]
        present = head[~np.isnan(head)]
        levels, steps = len(np.unique(present)), np.diff(present)
        if feature.tags or feature.missing > len(values) / 10 or levels < 4:
            continue
        whole, repeats = bool((np.floor(present) == present).all()), levels <= 0.85 * len(present)
        kinds = [
            bool(feature.parts),
            whole and repeats and levels >= 15,
            not feature.categories and ((steps >= 0).all() or (steps <= 0).all()),
            whole and (repeats or not feature.categories),
        ]
        if any(kinds):
            ranked.append((kinds.index(True), Values(feature.name, feature.type, values)))
    return [column for _, column in sorted(ranked, key=lambda pair: pair[0])[:MOST_KEPT]]
