"""Reading a table's rows, and fitting the product to them through its public estimators."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems import Rows, as_rows
from benchmarks.scorecard.study import Table
from boulevard_core import BoulevardClassifier, BoulevardRegressor


def read(table: Table) -> Rows:
    """The rows of a real table. Classes become the numbers 0, 1 and so on."""
    frame = pd.read_csv(table.path)
    if table.name.startswith("classes/"):
        target = frame.columns[-1]
        frame[target] = frame[target].astype("category").cat.codes
    return as_rows(frame)


def fold_of(table: Table, fold: int) -> tuple[Rows, Rows]:
    """The training and the test rows of one of five folds, both shuffled."""
    rows = read(table)
    parts = np.array_split(np.random.default_rng(0).permutation(len(rows)), 5)
    test = parts.pop(fold)
    return rows[np.concatenate(parts)], rows[test]


@dataclass(frozen=True)
class Roles:
    """How a table is to be modelled: which columns play which part, and any parameters."""

    classes: bool = False
    features: list[str] | None = None
    """By default, every column but the group, the weight and the exposure."""
    group: str | None = None
    time: str | None = None
    weight: str | None = None
    exposure: str | None = None
    params: dict[str, Any] = field(default_factory=dict)

    def X(self, rows: Rows) -> pd.DataFrame:
        """The features. Text is left for the model to read, as it would be in a file."""
        others = (self.group, self.weight, self.exposure)
        frame = rows.X[self.features or [name for name in rows.X if name not in others]]
        return frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))

    def exposures(self, rows: Rows) -> dict[str, np.ndarray]:
        """The keyword that every method of a model with an exposure needs."""
        return {"exposure": rows.X[self.exposure].to_numpy()} if self.exposure else {}

    def groups(self, rows: Rows) -> dict[str, np.ndarray]:
        """The keyword that `fit` and `total` need where there are groups."""
        return {"groups": rows.X[self.group].to_numpy()} if self.group else {}

    def fit(self, rows: Rows, seed: int = 0, threads: int = 1) -> Any:
        """A fitted estimator, tuned as a user's would be."""
        kind = BoulevardClassifier if self.classes else BoulevardRegressor
        model = kind(random_state=seed, n_jobs=threads, **self.params)
        given: dict[str, Any] = self.exposures(rows) | self.groups(rows)
        if self.weight:
            given["sample_weight"] = rows.X[self.weight].to_numpy()
        if self.time:
            given["time"] = self.time if self.time in self.X(rows) else rows.X[self.time].to_numpy()
        return model.fit(self.X(rows), rows.y, **given)
