"""Pieces of messages that stay short whatever the table holds."""

from collections.abc import Collection
from itertools import islice


def quote(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(values: Collection[object], most: int = 5) -> str:
    shown = ", ".join(quote(value) for value in islice(values, most))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def figure(value: float) -> str:
    """Three digits, and no exponent for an everyday amount."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


class Notes:
    """What was guessed, with the columns that share a guess gathered into one sentence."""

    def __init__(self) -> None:
        self._columns: dict[str, list[str]] = {}

    def add(self, column: str, *remarks: str) -> None:
        for remark in remarks:
            self._columns.setdefault(remark, []).append(column)

    def extend(self, other: "Notes") -> None:
        for remark, columns in other._columns.items():
            self._columns.setdefault(remark, []).extend(columns)

    def sentences(self, most: int = 20) -> list[str]:
        lines = [
            f"Column{'s' if len(columns) > 1 else ''} {listing(columns)}: {remark}."
            for remark, columns in self._columns.items()
        ]
        if len(lines) > most:
            lines[most:] = [f"{count(len(lines) - most, 'more remark')} on columns were left out."]
        return lines
