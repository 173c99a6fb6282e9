"""The rows that one fit sees."""

from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.tables import Dataset


@dataclass(frozen=True)
class Sample:
    """Some `rows` of a table. The arrays are the whole table's, shared by all its samples."""

    X: np.ndarray
    y: np.ndarray
    numbers: Binning
    number_bins: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, dataset: Dataset) -> "Sample":
        numbers = Binning.of_numbers(dataset.X, dataset.schema.cardinalities)
        bins = numbers.transform(dataset.X)
        return cls(dataset.X, dataset.y, numbers, bins, np.arange(len(dataset.y)))

    def at(self, rows: np.ndarray) -> "Sample":
        return replace(self, rows=rows)

    def binned(self, rng: np.random.Generator, *, blind: bool) -> tuple[Binning, np.ndarray]:
        """The binning learned from these rows alone (without y, if `blind`), and their bins."""
        bins = self.number_bins[self.rows]
        y = None if blind else self.y[self.rows]
        return self.numbers.with_categories(self.X, self.rows, y, rng, bins), bins
