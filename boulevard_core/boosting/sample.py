"""The rows that one fit sees."""

from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting.binning import Binning, Labels
from boulevard_core.boosting.losses import OPEN
from boulevard_core.tables import Dataset


@dataclass(frozen=True)
class Sample:
    """Some `rows` of a table. The arrays are the whole table's, shared by all its samples."""

    X: np.ndarray
    y: np.ndarray
    numbers: Binning
    number_bins: np.ndarray
    rows: np.ndarray
    weights: np.ndarray | None = None
    groups: np.ndarray | None = None
    span: tuple[float, float] = OPEN

    @classmethod
    def of(cls, dataset: Dataset) -> "Sample":
        numbers = Binning.of_numbers(dataset.X, dataset.schema.cardinalities)
        bins, support = numbers.transform(dataset.X), dataset.schema.support
        return cls(
            dataset.X, dataset.y, numbers, bins, np.arange(len(dataset.y)),
            dataset.weights, dataset.groups, support.span if support else OPEN,
        )  # fmt: skip

    def at(self, rows: np.ndarray) -> "Sample":
        return replace(self, rows=rows)

    def weights_of(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self.weights is None else self.weights[rows]

    def mean(self, values: np.ndarray, rows: np.ndarray) -> float:
        """Of values that belong to these rows, by the rows' weights."""
        return float(np.average(values, None, self.weights_of(rows)))

    def binned(self, rng: np.random.Generator, *, blind: bool) -> tuple[Binning, np.ndarray]:
        """The binning learned from these rows alone (without y, if `blind`), and their bins."""
        bins = self.number_bins[self.rows]
        labels = None if blind else Labels(self.y, self.weights, self.groups).at(self.rows)
        return self.numbers.with_categories(self.X, self.rows, labels, rng, bins), bins
