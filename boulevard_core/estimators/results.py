"""What the estimators' methods answer with: named arrays, which can become a data frame."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np
from sklearn.utils import Bunch


class Result(Bunch):
    """A dict whose keys are also attributes."""

    def to_frame(self, output: Literal["pandas", "polars"] | None = None) -> Any:
        """A pandas frame if pandas is installed, and otherwise a polars one."""
        if output not in (None, "pandas", "polars"):
            raise ValueError("output must be 'pandas' or 'polars'.")
        library = import_module(output or ("pandas" if find_spec("pandas") else "polars"))
        return library.DataFrame({name: each.tolist() for name, each in self._columns().items()})

    def _columns(self) -> dict[str, np.ndarray]:
        return dict(self)


class Contributions(Result):
    """Its frame has a line for each row and feature."""

    def _columns(self) -> dict[str, np.ndarray]:
        rows, features = np.indices(self.contribution.shape).reshape(2, -1)
        cells = {name: each.ravel() for name, each in self.items() if each.ndim == 2}
        whole = {name: self[name][rows] for name in ("base", "estimate")}
        return {"row": rows, "feature": self.feature[features], **cells, **whole}


class Line(Result):
    """It holds single values, and its frame has one line."""

    def _columns(self) -> dict[str, np.ndarray]:
        return {name: np.array([each]) for name, each in self.items()}


class Sum(Line):
    """Its frame has a line for each segment, or else one for the total."""

    def _columns(self) -> dict[str, np.ndarray]:
        return dict(self.get("segments") or super()._columns())
