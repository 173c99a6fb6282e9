"""A model's errors and coverage on labelled rows."""

from typing import Any

import numpy as np

from boulevard_core.errors import InputError
from boulevard_core.model import Model
from boulevard_core.predictions import check_level
from boulevard_core.reports import Evaluation, Segment
from boulevard_core.rows import Rows
from boulevard_core.tables import Column, Notes, infer
from boulevard_core.tables.dates import iso
from boulevard_core.uncertainty.sets import by_class
from boulevard_core.validation.metrics import measure

RANGES, FEW_VALUES, MOST_SEGMENTS = 5, 12, 1000


def evaluate(
    model: Model,
    X: np.ndarray,
    y: np.ndarray,
    level: float,
    weights: np.ndarray | None = None,
    by: Column | None = None,
) -> Evaluation:
    check_level(level)
    estimate, inside, forecast = model.observe(X, y, level)
    crps = forecast.crps(y) if forecast else None

    def figures(places: slice | np.ndarray) -> dict[str, Any]:
        weighed = weights is not None and weights[places].any()
        rows = Rows.of(
            y[places], weights=weights[places] if weights is not None and weighed else None
        )
        found = measure(rows, estimate[..., places], model.params.family).model_dump()
        for name, values in [("crps", crps), ("prediction_coverage", inside)]:
            found[name] = None if values is None else rows.mean(values[places])
        return found | {"n_rows": len(rows)}

    segments = by and [Segment(value=value, **figures(rows)) for value, rows in _segments(by)]
    matrix = None
    if count := len(model.schema.classes or ()):
        cells = y.astype(np.intp) * count + by_class(estimate).argmax(axis=0)
        matrix = np.bincount(cells, minlength=count**2).reshape(count, count).tolist()
    return Evaluation(
        **figures(slice(None)),
        level=level,
        segments=segments,
        classes=model.schema.classes,
        confusion_matrix=matrix,
    )


def _segments(column: Column) -> list[tuple[str | None, np.ndarray]]:
    """The rows of each category or value, or of each fifth of a column with many values."""
    feature, values = infer(column, False, Notes())
    if feature.tags:
        feature, values = infer(column, True, Notes())
    present = np.flatnonzero(~np.isnan(values))
    ends = np.unique(values[present])
    if not feature.categories and len(ends) > FEW_VALUES:
        ends = np.unique(
            np.quantile(values[present], np.arange(1, RANGES + 1) / RANGES, method="lower")
        )
    if len(ends) > MOST_SEGMENTS:
        raise InputError(
            "too_many_categories",
            f"`by` would make {len(ends):,} segments, and {MOST_SEGMENTS:,} is the most. "
            "Choose a column with fewer categories.",
        )

    def text(value: float) -> str:
        if feature.categories:
            return feature.categories[int(value)]
        return iso(value) if feature.parts else f"{value:.10g}"

    places, segments = np.searchsorted(ends, values[present]), []
    for place in range(len(ends)):
        rows = present[places == place]
        name = " to ".join(dict.fromkeys([text(values[rows].min()), text(values[rows].max())]))
        segments.append((name, rows))
    blanks = [(None, np.flatnonzero(np.isnan(values)))] * (len(present) < len(values))
    return [*segments, *blanks]
