"""The choices that a table can make, and few cells in which every pair of them occurs."""

import itertools
import random
from typing import NamedTuple

LOG_LINKED = ("poisson", "gamma", "tweedie")


class Cell(NamedTuple):
    scheme: str = "rows"
    loss: str = "squared_error"
    weights: str = "none"
    copies: str = "none"
    blanks: str = "none"
    category: str = "none"
    extra: str = "none"

    @property
    def grouped(self) -> bool:
        return self.scheme in ("groups", "both")

    @property
    def timed(self) -> bool:
        return self.scheme in ("time", "both")

    @property
    def classes(self) -> bool:
        return self.loss == "log_loss"

    @property
    def possible(self) -> bool:
        needs = {"exposure": self.loss in LOG_LINKED, "four classes": self.classes}
        return needs.get(self.extra, True) and (self.grouped or self.category != "the group")

    def __str__(self) -> str:
        return ", ".join(self)


CHOICES = {
    "scheme": ["rows", "groups", "time", "both"],
    "loss": ["squared_error", "huber", "log_loss", *LOG_LINKED],
    "weights": ["none", "idle", "survey"],
    "copies": ["none", "beside", "scattered"],
    "blanks": ["none", "some"],
    "category": ["none", "few", "long tail", "passing", "the group"],
    "extra": ["none", "monotone", "exposure", "four classes"],
}


def pairs_of(cell: Cell) -> set[tuple[tuple[int, str], tuple[int, str]]]:
    return set(itertools.combinations(enumerate(cell), 2))


def every_cell() -> list[Cell]:
    cells = itertools.starmap(Cell, itertools.product(*CHOICES.values()))
    return [cell for cell in cells if cell.possible]


def covering(seed: int = 0) -> list[Cell]:
    """Each cell in turn is the one that adds most pairs. Another seed gives other cells."""
    cells, chosen = every_cell(), []
    random.Random(seed).shuffle(cells)
    missing = set().union(*map(pairs_of, cells))
    while missing:
        chosen.append(max(cells, key=lambda cell: len(pairs_of(cell) & missing)))
        missing -= pairs_of(chosen[-1])
    return sorted(chosen, key=lambda cell: [CHOICES[k].index(v) for k, v in cell._asdict().items()])
