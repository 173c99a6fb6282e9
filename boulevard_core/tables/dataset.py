"""A training table made ready: its schema, matrix and target."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from boulevard_core.errors import CellError, InputError
from boulevard_core.tables import dates, oddities
from boulevard_core.tables.column import Column
from boulevard_core.tables.feature import Feature
from boulevard_core.tables.inference import infer
from boulevard_core.tables.parsing import Floats
from boulevard_core.tables.schema import Schema
from boulevard_core.tables.table import Table, duplicate_columns, unnamed
from boulevard_core.tables.target import dropped_rows, find_classes, read_target
from boulevard_core.tables.wording import Notes, count, quote


@dataclass(frozen=True)
class Dataset:
    schema: Schema
    X: Floats
    """NaN where a value is missing. A category is its code."""
    y: Floats
    rows: NDArray[np.int64]
    """Each row's index in the table that was given."""
    warnings: list[str]

    def to_bytes(self) -> bytes:
        """Four arrays in NumPy's format, one after another. The first holds JSON."""
        about = json.dumps({"schema": self.schema.model_dump(), "warnings": self.warnings})
        buffer = io.BytesIO()
        for array in (np.frombuffer(about.encode(), np.uint8), self.X, self.y, self.rows):
            np.save(buffer, array, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        buffer = io.BytesIO(data)
        text, X, y, rows = (np.load(buffer, allow_pickle=False) for _ in range(4))
        about = json.loads(text.tobytes())
        return cls(Schema.model_validate(about["schema"]), X, y, rows, about["warnings"])


def prepare(
    table: Table,
    target: str,
    *,
    features: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    two_class: bool = False,
    max_categories: int | None = None,
) -> Dataset:
    """Find each column's type and build the matrix, or raise InputError."""
    if table.n_rows == 0:
        raise InputError("too_few_rows", "The table has no rows. Training needs at least 2.")
    notes = Notes()
    [target_position] = table.find([target], "target")
    target_column = table.column(target_position)
    classes = find_classes(target_column, notes) if two_class else None
    y = read_target(target_column, classes, notes)
    warnings = [*table.notes, *dropped_rows(target_column, y)]
    rows = np.flatnonzero(~np.isnan(y))
    if len(rows) < 2:
        raise InputError(
            "too_few_rows",
            f"The table has {count(len(rows), 'row')} with a value for the target "
            f"{quote(target_column.name)}. Training needs at least 2.",
        )
    y = y[rows]
    warnings += oddities.inspect_target(target_column.name, y)

    declared = set(table.find(categorical or [], "categorical"))
    found: list[tuple[Feature, Floats]] = []
    left_out = set()
    for position in _feature_positions(table, target_position, features):
        column = table.column(position)
        if len(rows) < table.n_rows:
            column = column.take(rows)
        column_notes = Notes()
        is_declared = position in declared or column.name in table.categorical
        feature, values = infer(column, is_declared, column_notes)
        if features is None and (reason := _reason_to_leave_out(table, feature, values)):
            notes.add(column.name, f"left out, as {reason}")
            left_out.add(column.name)
            continue
        _check_categories(column, feature, max_categories)
        notes.extend(column_notes)
        oddities.inspect(feature, values, y, notes)
        found.append((feature, values))
    if not found:
        raise InputError(
            "no_features",
            f"There is no column to predict {quote(target_column.name)} from. "
            "Give at least one feature column that has values.",
        )

    schema = Schema(
        features=[feature for feature, _ in found],
        target=target_column.name,
        classes=classes,
        columns=[name for name in table.names if name not in left_out],
    )
    X = np.empty((len(rows), schema.width))
    for j in reversed(schema.offsets):
        feature, values = found.pop()
        block = dates.expand(values, feature.parts) if feature.parts else values[:, None]
        X[:, j : j + block.shape[1]] = block
    return Dataset(schema, X, y, rows.astype(np.int64), warnings + notes.sentences())


def _feature_positions(table: Table, target: int, features: Sequence[str] | None) -> list[int]:
    if features is None:
        return [j for j in range(len(table.names)) if j != target]
    positions = table.find(features, "feature")
    if target in positions:
        raise InputError(
            "target_in_features",
            f"{quote(table.names[target])} is the target. Leave it out of `features`.",
        )
    if len(set(positions)) < len(positions):
        twice = next(j for j in positions if positions.count(j) > 1)
        raise duplicate_columns([table.names[twice]])
    return positions


def _reason_to_leave_out(table: Table, feature: Feature, values: Floats) -> str | None:
    if table.positional:  # rows to predict will have the column too
        return None
    if feature.missing == len(values):
        return "it has no values"
    if feature.name.startswith(unnamed(0)[:-1]) and feature.missing > len(values) / 2:
        return "it has no name and few values, like notes in a margin"
    if feature.name.split(".")[0] == unnamed(0) and not feature.missing and not feature.parts:
        whole = bool((np.floor(values) == values).all())
        if whole and (not feature.categories or len(feature.categories) == len(values)):
            return "it seems to be a row index; name it in `features` to keep it"
    return None


def _check_categories(column: Column, feature: Feature, most: int | None) -> None:
    size = len(feature.categories or ())
    if most is not None and size > most:
        fault = f"has {size:,} different values, over the limit max_categories of {most:,}"
        raise InputError(
            "too_many_categories",
            f"Column {quote(column.name)} {fault}. If it is an identifier or free text, "
            "leave it out of `features`.",
            [CellError(row=None, column=column.name, message=fault)],
        )
