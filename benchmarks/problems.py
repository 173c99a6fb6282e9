"""The tables and the functions with known truth that the benchmarks measure on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Rows:
    X: pd.DataFrame
    y: np.ndarray
    truth: np.ndarray | None = None

    def __getitem__(self, rows: slice | np.ndarray) -> "Rows":
        return Rows(
            self.X.iloc[rows], self.y[rows], None if self.truth is None else self.truth[rows]
        )

    def __len__(self) -> int:
        return len(self.y)

    def numbers(self) -> np.ndarray:
        """For peers that take a matrix: categories as codes, and gaps as the column's median."""
        columns = [_numeric(column) for _, column in self.X.items()]
        return np.column_stack([c.fillna(c.median()) for c in columns]).astype(float)


def _numeric(column: pd.Series) -> pd.Series:
    if column.dtype == "category":
        return column.cat.codes
    if pd.api.types.is_string_dtype(column):  # the made-up tables' dates
        return pd.to_datetime(column).astype("int64")
    return column


@dataclass(frozen=True)
class Function:
    """y = mean(x) + noise, for x uniform on the unit cube. Both take x as [feature, row]."""

    dimensions: int
    mean: Callable[[np.ndarray], np.ndarray]
    noise: Callable[[np.random.Generator, np.ndarray], np.ndarray]

    def draw(self, n: int, rng: np.random.Generator) -> Rows:
        x = rng.random((self.dimensions, n))
        truth = self.mean(x)
        names = [f"x{j + 1}" for j in range(self.dimensions)]
        return Rows(pd.DataFrame(x.T, columns=names), truth + self.noise(rng, x), truth)


def normal(size: float) -> Callable[[np.random.Generator, np.ndarray], np.ndarray]:
    return lambda rng, x: size * rng.standard_normal(x[0].shape)


def _friedman(x: np.ndarray) -> np.ndarray:
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


FUNCTIONS = {
    "paper": Function(
        5,
        lambda x: x[0] + 3 * x[1] + x[2] ** 2 + 2 * x[3] * x[4],
        lambda rng, x: rng.uniform(-1, 1, x[0].shape),
    ),
    "friedman": Function(10, _friedman, normal(1)),
    "fan": Function(2, lambda x: np.sin(6 * x[0]) + x[1], lambda rng, x: rng.normal(0, 0.1 + x[0])),
    "flat": Function(5, lambda x: 0 * x[0], normal(1)),
}

MORE_FUNCTIONS = {
    "steps": Function(4, lambda x: 2.0 * (x[0] > 0.5) + (x[1] > 0.3) * (x[2] > 0.6), normal(0.5)),
    "sparse": Function(
        40, lambda x: 3 * x[0] + 2 * np.sin(5 * x[1]) + 2 * x[2] * x[3], normal(0.7)
    ),
    "linear": Function(15, lambda x: np.linspace(2, 0, 15) @ x, normal(1)),
    "quiet": Function(3, lambda x: np.sin(5 * x[0] * x[1]) + np.exp(x[2]), normal(0.03)),
    "weak": Function(6, lambda x: 0.8 * x[0], normal(1)),
    "skewed": Function(
        4,
        lambda x: np.exp(1.5 * x[0] + x[1]),
        lambda rng, x: (rng.lognormal(0, 0.8, x.shape[1]) - np.exp(0.32)) * np.exp(x[0]),
    ),
    "wave": Function(1, lambda x: np.sin(14 * x[0]), normal(0.3)),
}

# Jumps and edges are where a tree's bias gathers.
EDGES = {
    "corner": Function(4, lambda x: 3.0 * (x[0] > 0.7) * (x[1] > 0.6) + x[2], normal(0.8)),
    "saw": Function(3, lambda x: 2 * (2 * x[0] % 1) + x[1], normal(0.6)),
    "band": Function(6, lambda x: 2.0 * (np.abs(x[0] - 0.4) < 0.15) + x[1] * x[2], normal(1)),
    "logarithm": Function(4, lambda x: np.log(x[0] + 0.02) + x[1] ** 4, normal(0.5)),
    "cliff": Function(3, lambda x: np.where(x[0] < 0.8, 4 * x[0] * x[1], 0), normal(0.5)),
}

ALL_FUNCTIONS = FUNCTIONS | MORE_FUNCTIONS | EDGES


@cache
def read_table(folder: Path, name: str) -> Rows:
    return as_rows(pd.read_csv(folder / f"{name}.csv"))


def as_rows(frame: pd.DataFrame) -> Rows:
    """Its last column is the target."""
    text = frame.select_dtypes(exclude="number").columns
    frame = frame.astype(dict.fromkeys(text, "category"))
    return Rows(frame.iloc[:, :-1], frame.iloc[:, -1].to_numpy(float))
