"""What a part of the scorecard declares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

Figures = dict[str, float]
"""What one case measured. A name that ends in % is a percentage, and two commits are compared by
its difference. Any other is a positive amount, and they are compared by its ratio."""

Results = dict[str, pd.DataFrame]
"""For each study, a row for each table and seed, and a column for each figure."""


class Table(NamedTuple):
    """A real table, which is named `folder/name` and has a file, or a made-up one."""

    name: str
    path: Path | None = None

    def rng(self, seed: int) -> np.random.Generator:
        """Random numbers that no other table or seed shares."""
        return np.random.default_rng([seed, *self.name.encode()])


@dataclass(frozen=True)
class Study:
    """One measurement, made on each table with each seed. Each such call is a case."""

    name: str
    measure: Callable[[Table, int], Figures]
    tables: Sequence[str]
    seeds: int = 1
    subject: Literal["core", "service", "peer"] = "core"
    """Whose code the figures depend on. A peer's study is the same for every commit."""
    quick: int = 2
    """How many of the tables a quick pass takes."""
    timed: bool = False
    """Its cases run alone, on two threads, and are never cached."""
    fresh: bool = False
    """Each case gets a new process, so that the peak of memory is its own."""

    def chosen(self, quick: bool) -> list[tuple[str, int]]:
        """The table and the seed of each case. A quick pass spreads its tables over the list."""
        if not quick:
            return [(table, seed) for table in self.tables for seed in range(self.seeds)]
        count = min(self.quick, len(self.tables))
        return [(self.tables[i * len(self.tables) // count], 0) for i in range(count)]
