"""The rows that one fit sees."""

from dataclasses import dataclass, field, replace

import numpy as np

from boulevard_core.boosting.binning import Binning, Labels
from boulevard_core.boosting.losses import OPEN
from boulevard_core.boosting.partners import Partner, find_partners, values_of
from boulevard_core.boosting.proxies import Proxies
from boulevard_core.tables import Dataset, Schema

ROWS_A_COPY = 100_000


def _plain_numbers(schema: Schema) -> np.ndarray:
    """The columns that are a feature by themselves, and no category."""
    offsets = np.array(schema.offsets)
    single = offsets[np.diff(offsets, append=schema.width) == 1]
    return single[np.array(schema.cardinalities)[single] == 0]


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
    partners: dict[int, Partner] = field(default_factory=dict)

    @classmethod
    def of(cls, dataset: Dataset) -> "Sample":
        numbers = Binning.of_numbers(dataset.X, dataset.schema.cardinalities)
        bins, support = numbers.transform(dataset.X), dataset.schema.support
        proxies = Proxies.of(bins, _plain_numbers(dataset.schema))
        numbers = replace(numbers, proxies=proxies)
        if proxies is not None:
            for start in range(0, len(bins), ROWS_A_COPY):
                proxies.fill(bins[start : start + ROWS_A_COPY])
        return cls(
            dataset.X, dataset.y, numbers, bins, np.arange(len(dataset.y)),
            dataset.weights, dataset.groups, support.span if support else OPEN,
        ).partnered()  # fmt: skip

    def partnered(self) -> "Sample":
        levels = np.diff(self.numbers.level_starts)
        return replace(self, partners=find_partners(self.X, self.number_bins, self.y, levels))

    def at(self, rows: np.ndarray) -> "Sample":
        return replace(self, rows=rows)

    def weights_of(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self.weights is None else self.weights[rows]

    def mean(self, values: np.ndarray, rows: np.ndarray) -> float:
        """Of values that belong to these rows, by the rows' weights."""
        if self.weights is None:
            return float(values.sum() / len(values))
        return float(np.average(values, None, self.weights[rows]))

    def bins_of(self, rows: np.ndarray, binning: Binning) -> np.ndarray:
        """As new rows would be binned."""
        if not len(binning.level_bins):
            return self.number_bins[rows]
        parts = np.array_split(rows, 1 + len(rows) // ROWS_A_COPY)
        return np.concatenate([binning.transform(self.X[part]) for part in parts])

    def binned(self, rng: np.random.Generator, *, blind: bool) -> tuple[Binning, np.ndarray]:
        """The binning learned from these rows alone (without y, if `blind`), and their bins."""
        if not len(self.numbers.level_bins):
            whole = len(self.rows) == len(self.y) and (np.diff(self.rows) == 1).all()
            return self.numbers, self.number_bins if whole else self.number_bins[self.rows]
        bins = self.number_bins[self.rows]
        labels = None if blind else self._labels
        return self.numbers.with_categories(self.X, self.rows, labels, rng, bins), bins

    def _labels(self, category: int) -> Labels:
        labels = Labels(self.y, self.weights, self.groups).at(self.rows)
        if partner := self.partners.get(category):
            levels = np.diff(self.numbers.level_starts)[partner.column]
            values = values_of(self.X, self.number_bins, self.rows, partner.column, levels)
            return labels._replace(y=(labels.y - labels.y.mean()) * partner.at(values))
        return labels
