"""How serious a warning is."""

from collections.abc import Iterable
from enum import IntEnum, auto
from typing import NamedTuple

from boulevard_core.tables import Notes


class Rank(IntEnum):
    """The most serious first."""

    BROKEN = auto()
    """The metrics do not describe the model."""
    LEAK = auto()
    DEPENDENCE = auto()
    VALUES = auto()
    """Some values seem not to mean what they were taken to."""
    USELESS = auto()
    EVIDENCE = auto()
    """There is little to go on, or the fit is not the one that was asked for."""
    COLUMNS = auto()


class Advice(NamedTuple):
    rank: Rank
    text: str


def from_notes(rank: Rank, notes: Notes) -> list[Advice]:
    return [Advice(rank, sentence) for sentence in notes.sentences()]


def in_order(advice: Iterable[Advice], notes: Iterable[str]) -> list[str]:
    """`notes` say what was guessed in reading the table, and come last."""
    ranked = sorted(advice, key=lambda each: each.rank)
    return list(dict.fromkeys([*(each.text for each in ranked), *notes]))
