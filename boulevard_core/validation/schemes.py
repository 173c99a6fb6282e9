"""How rows are held out: by row, by group or by time. Nothing else needs to know which."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from boulevard_core.validation.folds import FOLDS, Fold, cuts, deal, shuffle

MOST_HELD = 4000
MANY_GROUPS = 2000
PERIODS, ORIGINS = 8, 5
BLOCKS = 40
"""Stretches of time stand in for groups, in the halves and in the sketch."""


class Scheme(Protocol):
    @property
    def name(self) -> Literal["rows", "groups", "time"]: ...

    @property
    def units(self) -> np.ndarray | None:
        """For each row, the independent draw that it is part of. None if each is its own."""

    @property
    def clusterings(self) -> list[np.ndarray]:
        """Ways to label rows, so that held rows of one label tend to miss together."""

    @property
    def drifts(self) -> bool:
        """Whether new rows may differ from held ones, as those did from the rows before them."""

    @property
    def copied(self) -> float:
        """The share of the rows that are copies of others, as new rows then may be."""

    def fold_count(self, by_rows: int, affordable: int) -> int:
        """`by_rows` folds would do for independent rows. Less evidence calls for more."""

    def folds(
        self, count: int, rng: np.random.Generator, most_rows: int | None = None
    ) -> list[Fold]:
        """Up to `count`, of about `most_rows` of the table. The first leaves the most rows."""


@dataclass(frozen=True)
class ByRow:
    n: int
    units: np.ndarray | None = None
    name: Literal["rows", "groups"] = "rows"
    drifts = False

    @property
    def clusterings(self) -> list[np.ndarray]:
        return [] if self.units is None else [self.units]

    @property
    def copied(self) -> float:
        return 0.0 if self.units is None else 1 - len(np.unique(self.units)) / self.n

    def fold_count(self, by_rows: int, affordable: int) -> int:
        return by_rows

    def folds(
        self, count: int, rng: np.random.Generator, most_rows: int | None = None
    ) -> list[Fold]:
        """Each FOLDS in turn hold out different rows."""
        parts: list[tuple[np.ndarray, np.ndarray]] = []
        for _ in range(0, count, FOLDS):
            parts += self._deal(rng, most_rows)
        return [Fold.of(held, rest, self.units, rng) for held, rest in parts[:count]]

    def _deal(
        self, rng: np.random.Generator, most_rows: int | None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        rows = np.arange(self.n)
        if most_rows is not None and most_rows < self.n:
            rows = shuffle(rows, self.units, rng)[:most_rows]
        return deal(rows, self.units, rng, MOST_HELD)


@dataclass(frozen=True)
class ByGroup(ByRow):
    units: np.ndarray
    name: Literal["rows", "groups"] = "groups"
    copied = 0.0

    def fold_count(self, by_rows: int, affordable: int) -> int:
        groups = int(self.units.max()) + 1
        wanted = 2 * FOLDS if groups <= 100 else min(FOLDS, math.ceil(FOLDS * 1000 / groups))
        return max(by_rows, min(wanted, affordable))

    def _deal(
        self, rng: np.random.Generator, most_rows: int | None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        # A few groups are all kept, and thinned: their number is the evidence.
        whole = self.units if self.units.max() >= MANY_GROUPS else None
        return deal(shuffle(np.arange(self.n), whole, rng)[:most_rows], self.units, rng)


@dataclass(frozen=True)
class ByTime:
    """Rolling origins: each of the last eighths is predicted from the rows before it.

    With `groups`, only from the rows of other groups.
    """

    times: np.ndarray
    groups: np.ndarray | None = None
    name: Literal["time"] = "time"
    drifts, copied = True, 0.0

    def _stretches(self, count: int) -> np.ndarray:
        """For each row, which of so many stretches it is in. A time is never parted."""
        order = np.argsort(self.times, kind="stable")
        ends = cuts(order, self.times, np.linspace(0, len(order), count + 1))
        if len(ends) < 3:  # nearly all rows have one time
            return (self.times >= np.unique(self.times)[-1]).astype(np.int64)
        return np.searchsorted(self.times[order[ends[1:-1]]], self.times, side="right")

    @cached_property
    def periods(self) -> np.ndarray:
        return self._stretches(PERIODS)

    @cached_property
    def units(self) -> np.ndarray:
        return self._stretches(BLOCKS) if self.groups is None else self.groups

    @property
    def clusterings(self) -> list[np.ndarray]:
        return [self.periods] if self.groups is None else [self.periods, self.groups]

    def fold_count(self, by_rows: int, affordable: int) -> int:
        return max(3, min(ORIGINS if self.groups is None else 3 * ORIGINS, affordable))

    def folds(
        self, count: int, rng: np.random.Generator, most_rows: int | None = None
    ) -> list[Fold]:
        rows = rng.permutation(len(self.times))[:most_rows]
        origins = np.unique(self.periods[rows])[1:][::-1][:ORIGINS]
        if not len(origins):
            return self.folds(count, rng)
        parts = [(rows, rows)] if self.groups is None else deal(rows, self.groups, rng)
        folds: list[Fold] = []
        # Every origin in turn, and at each turn with other groups.
        for turn in range(len(parts)):
            for i, origin in enumerate(origins):
                later, earlier = parts[(turn + i) % len(parts)]
                held = later[self.periods[later] == origin]
                rest = earlier[self.periods[earlier] < origin]
                if len(held) and len(rest) and len(folds) < count:
                    folds.append(Fold.of(held, rest, self.units, rng))
        return folds or ByTime(self.times).folds(count, rng, most_rows)

    def reach(self) -> float:
        """How far past the rows before it a held period goes, typically."""
        last = int(self.periods.max())
        ends = [
            self.times[self.periods == i].max() for i in range(max(last - ORIGINS, 0), last + 1)
        ]
        return float(np.median(np.diff(ends)))


def scheme_for(
    n: int, originals: np.ndarray | None, groups: np.ndarray | None, times: np.ndarray | None
) -> Scheme:
    if times is not None:
        return ByTime(times, groups)
    return ByRow(n, originals) if groups is None else ByGroup(n, groups)
