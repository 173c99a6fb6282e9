"""Columns that can be trained on, but probably should not be."""

import re

import numpy as np

from boulevard_core.tables.feature import Feature
from boulevard_core.tables.parsing import Floats
from boulevard_core.tables.wording import Notes, quote

# With fewer rows, these patterns arise by chance.
_ENOUGH_ROWS = 20
_SAMPLE = 5_000
_DATE_NAME = re.compile(r"date|datum|fecha|time|day|_(at|on)$", re.IGNORECASE)
_IDENTIFIER_NAME = re.compile(r"(?i:(^|[\W_])(id|key|index|idx|no|nr|number|row)\.?$)|[a-z]I[dD]$")


def inspect_target(name: str, y: Floats) -> list[str]:
    if y.min() == y.max():
        return [
            f"The target {quote(name)} is constant: it is {y[0]:.10g} in every row, "
            "so the model predicts that for any input."
        ]
    if y[-1] > 3 * np.abs(y[:-1]).max() and np.isclose(y[-1], y[:-1].sum(), rtol=1e-3, atol=0):
        return [
            f"The last row's {quote(name)} is the sum of the others. If it is a total, remove it."
        ]
    return []


def inspect(feature: Feature, values: Floats, y: Floats, notes: Notes) -> None:
    present = ~np.isnan(values)
    if not present.any() or (present.all() and values.min() == values.max()):
        notes.add(feature.name, "constant in the training rows, so of no use to the model")
        return
    if not present.all():
        values, y = values[present], y[present]
    if _are_date_serials(feature):
        notes.add(
            feature.name,
            "read as numbers, though it looks like a spreadsheet's dates; "
            "format it as dates for the model to see months and weekdays",
        )
    if len(values) < _ENOUGH_ROWS:
        return
    if _copies_target(feature, values, y):
        notes.add(
            feature.name,
            "looks like a copy of the target, which makes the model seem more accurate than it is; "
            "unless it is known before the target is, leave it out of `features`",
        )
    if _is_identifier(feature, values):
        notes.add(
            feature.name,
            "looks like an identifier, since its values rarely repeat; "
            "unless it says something about new rows, leave it out of `features`",
        )


def _are_date_serials(feature: Feature) -> bool:
    low, high = feature.span  # days since 1900, here from 1982 to 2050
    return (
        feature.type == "numeric"
        and 30_000 < low <= high < 55_000
        and bool(_DATE_NAME.search(feature.name))
    )


def _is_identifier(feature: Feature, values: Floats) -> bool:
    if feature.categories:
        return len(feature.categories) > len(values) / 2
    if feature.type != "numeric" or (np.floor(values) < values).any():
        return False
    counts_rows = 0.9 * len(values) < np.ptp(values) < 1.2 * len(values)
    if not counts_rows and not _IDENTIFIER_NAME.search(feature.name):
        return False
    return len(np.unique(values)) >= 0.98 * len(values)


def _copies_target(feature: Feature, values: Floats, y: Floats) -> bool:
    step = -(-len(values) // _SAMPLE)
    values, y = values[::step], y[::step]
    if np.ptp(y) == 0 or np.ptp(values) == 0:
        return False
    if feature.categories:
        levels = len(np.unique(values))
        pairs = len(np.unique(np.column_stack([values, y]), axis=0))
        return levels == pairs and levels <= len(values) / 5
    # Ranks catch a logarithm of the target, and values catch a copy with a few slips.
    return _correlation(_ranks(values), _ranks(y)) > 0.9999 or _correlation(values, y) > 0.999


def _ranks(values: Floats) -> Floats:
    return np.searchsorted(np.sort(values), values).astype(np.float64)


def _correlation(a: Floats, b: Floats) -> float:
    a, b = (a - a.min()) / np.ptp(a), (b - b.min()) / np.ptp(b)
    return abs(float(np.corrcoef(a, b)[0, 1]))
