"""One column of raw cells, and the conventions of the file that it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from boulevard_core.errors import CellError, InputError
from boulevard_core.tables.cells import text_of
from boulevard_core.tables.dates import DateOrder
from boulevard_core.tables.wording import quote

# Python objects, an array of numbers, or a series of text.
Cells = Sequence[Any] | NDArray[Any] | pl.Series

# Up to this many, the cost of a call to NumPy or polars outweighs that of the cells.
FEW_CELLS = 100
# One call keeps Python's lock throughout, so long lists are taken in runs of so many cells.
CELLS_A_RUN = 200_000
_ERRORS_SHOWN = 10


@dataclass
class Conventions:
    """How a table writes numbers and dates. The batches of one file share one."""

    decimal: str | None = None
    """The decimal mark, if the user gave it."""
    usual_decimal: str | None = "."
    """The mark to assume in a column that shows none. None if there is no telling."""
    date_order: DateOrder | None = None
    settled: dict[str, str] = field(default_factory=dict)
    """By column, the mark or order that earlier rows were read with."""


@dataclass
class Column:
    name: str
    cells: Cells
    conventions: Conventions
    first_row: int = 0
    rows: NDArray[np.intp] | None = None
    """Where the cells stood in the table, if they are a selection."""

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, positions: NDArray[np.intp]) -> Self:
        cells: Cells
        if isinstance(self.cells, np.ndarray | pl.Series):
            cells = self.cells[positions]
        else:
            cells = [self.cells[i] for i in positions.tolist()]
        return replace(
            self, cells=cells, rows=positions if self.rows is None else self.rows[positions]
        )

    def row(self, position: int) -> int:
        return self.first_row + int(position if self.rows is None else self.rows[position])

    def text(self, position: int) -> str:
        return text_of(self.cells[int(position)])

    def distinct(self) -> tuple[list[str], NDArray[np.intp]]:
        """The cells as texts, most repeats removed, and each cell's place among them."""
        cells = self.cells
        if isinstance(cells, np.ndarray):
            values, places = np.unique(cells, return_inverse=True)
            if values.dtype == np.float32:  # so that 0.1 is named 0.1
                values = values.astype(str).astype(np.float64)
            return [text_of(value) for value in values.tolist()], places
        if isinstance(cells, pl.Series) and len(cells) <= FEW_CELLS:
            cells = cells.to_list()
        if isinstance(cells, pl.Series):
            cells = cells.fill_null("")
            texts = cells.unique(maintain_order=True)
            codes = cells.replace_strict(texts, np.arange(len(texts)), return_dtype=pl.Int64)
            return [text_of(text) for text in texts.to_list()], codes.to_numpy()
        kinds = set(map(type, cells))
        if not kinds <= {str, int, float, type(None)}:  # True equals 1, and lists have no hash
            self._refuse_nested(kinds)
            cells = list(map(text_of, cells))
        seen = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return list(map(text_of, seen)), np.fromiter(map(seen.get, cells), np.intp, len(cells))

    def _refuse_nested(self, kinds: set[type]) -> None:
        nested = (list, tuple, set, Mapping, np.ndarray)
        if any(issubclass(kind, nested) for kind in kinds):
            self.refuse(
                "invalid_value",
                np.array([isinstance(cell, nested) for cell in self.cells]),
                "is not a single value",
                "Give each value a column of its own, or leave the column out of `features`.",
            )

    def refuse(self, code: str, where: NDArray[np.bool_], fault: str, cure: str) -> None:
        """Raise an InputError that names the cells marked in `where`, if any is marked."""
        if not where.any():
            return
        positions = np.flatnonzero(where)
        errors = [
            CellError(row=self.row(i), column=self.name, message=f"{quote(self.text(i))} {fault}")
            for i in positions[:_ERRORS_SHOWN].tolist()
        ]
        others = f" (and {len(positions) - 1:,} more like it)" if len(positions) > 1 else ""
        place = f"Column {quote(self.name)}, row {errors[0]['row']}"
        raise InputError(code, f"{place}: {errors[0]['message']}{others}. {cure}", errors)
