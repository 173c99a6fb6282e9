"""The errors that the caller can cure by sending something else."""

from collections.abc import Sequence
from typing import TypedDict


class CellError(TypedDict):
    """One fault in a table. `row` counts data rows from 0."""

    row: int | None
    column: str | None
    message: str


class InputError(ValueError):
    """Bad data or arguments: `code` is stable, and `detail` names the cause and the cure."""

    def __init__(self, code: str, detail: str, errors: Sequence[CellError] = ()) -> None:
        super().__init__(code, detail, errors)
        self.code = code
        self.detail = detail
        self.errors = list(errors)

    def __str__(self) -> str:
        return self.detail


class ModelFileError(ValueError):
    """A model file that is cut off, damaged, or written by a newer release."""


def require(holds: object, rule: str) -> None:
    """Raise ValueError unless a rule holds that all sound schemas and model files keep."""
    if not holds:
        raise ValueError(f"inconsistent: {rule}")
