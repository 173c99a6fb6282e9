"""A trained model, and its predictions with intervals."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np

from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.forest import spread
from boulevard_core.errors import InputError
from boulevard_core.kernel.operator import FEWEST_TREES, Kernel
from boulevard_core.kernel.sketch import Sketch
from boulevard_core.params import Interval, Settled, Variance
from boulevard_core.reports import Diagnostics, KernelSummary, Metrics
from boulevard_core.tables import Schema
from boulevard_core.uncertainty.calibration import Calibration
from boulevard_core.uncertainty.conformal import Conformal
from boulevard_core.uncertainty.quantiles import normal_bound, quantile
from boulevard_core.uncertainty.raw import RawEstimates, RawPredictor
from boulevard_core.workers import Workers

KERNEL_CELLS = 64_000_000
"""Rows times trees in a solve. Past this, an even sample of the trees stands for all."""

ROWS_A_THREAD = 256
INTERVALS, VARIANCES = get_args(Interval), get_args(Variance)
REPRODUCTION_95 = math.sqrt(2) * normal_bound(0.95)


def check_level(level: float) -> None:
    if not 0 < level < 1:
        hint = f" For {level:g}%, send {level / 100:g}." if 1 < level < 100 else " Try 0.95."
        raise InputError("invalid_level", f"level must lie strictly between 0 and 1.{hint}")


def widths(curve: np.ndarray, errors: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors, and half-widths of reproduction intervals, by a calibrated curve.

    The standard error is read off the 95% interval, so the two agree as they would for a normal.
    """
    return errors * (quantile(curve, 0.05) / REPRODUCTION_95), errors * quantile(curve, 1 - level)


@dataclass(frozen=True)
class Predictions:
    estimate: np.ndarray
    std_error: np.ndarray
    intervals: dict[str, tuple[np.ndarray, np.ndarray]]
    """The lower and upper bounds of each interval that was asked for."""
    warnings: list[str]

    def columns(self) -> dict[str, np.ndarray]:
        """`estimate`, `std_error`, `reproduction_lower`, `reproduction_upper` and so on."""
        columns = {"estimate": self.estimate, "std_error": self.std_error}
        for name, (lower, upper) in self.intervals.items():
            columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
        return columns


@dataclass(frozen=True)
class TrainingRows:
    """The rows that gave the leaves their values: all, except for `held_out`."""

    bins: np.ndarray
    y: np.ndarray
    positions: np.ndarray
    """Among the model's `n_rows`."""
    table_rows: np.ndarray
    """In the table as it was given, where some rows may have had no target."""


@dataclass(frozen=True)
class Model:
    schema: Schema
    params: Settled
    n_rows: int
    ensemble: Ensemble
    sketch: Sketch
    calibration: Calibration
    conformal: Conformal | None
    training: TrainingRows
    sigma: float
    kernel_summary: KernelSummary
    diagnostics: Diagnostics
    warnings: list[str]

    @property
    def metrics(self) -> Metrics:
        return self.diagnostics.metrics

    def findings(self) -> dict[str, Any]:
        """What training found, as JSON."""
        return {
            "params": self.params.given(),
            "metrics": self.metrics.model_dump(),
            "warnings": list(self.warnings),
        }

    @cached_property
    def predictor(self) -> RawPredictor:
        return RawPredictor(self.ensemble, self.sketch)

    @cached_property
    def nbytes(self) -> int:
        return 200_000 + _array_bytes(self)  # the reports and the schema take about so much

    def predict(
        self,
        X: np.ndarray,
        *,
        level: float = 0.95,
        intervals: Sequence[Interval] = ("reproduction",),
        variance: Variance = "calibrated",
        threads: int = 1,
    ) -> Predictions:
        self._check_request(level, intervals, variance)
        threads = min(threads, 1 + len(X) // ROWS_A_THREAD)
        if threads == 1:
            found = self.predictor.rows(X)
        else:
            parts = np.array_split(X, threads)
            found = RawEstimates.join(Workers(threads).map(self.predictor.rows, parts))
        estimate = found.estimate

        if variance == "calibrated":
            errors = self.calibration.row_errors(found)
            std_error, half = widths(self.calibration.rows, errors, level)
            bias = self.calibration.confidence_factor
        else:
            std_error, bias = self._formula_errors(X, variance), 1.0
            half = math.sqrt(2) * normal_bound(level) * std_error

        bounds: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for name in intervals:
            if name == "prediction" and self.conformal is not None:
                bounds[name] = self.conformal.interval(X, estimate, level)
            else:
                reach = half if name == "reproduction" else half * (bias / math.sqrt(2))
                bounds[name] = self.around(estimate, reach)
        return Predictions(estimate, std_error, bounds, self._level_warnings(level, intervals))

    def around(
        self, estimate: np.ndarray, half: np.ndarray, lowest: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """estimate ± half, kept within [lowest, 1] if the estimate is of probabilities."""
        if self.ensemble.link.logistic:
            return np.maximum(estimate - half, lowest), np.minimum(estimate + half, 1.0)
        return estimate - half, estimate + half

    def kernel(self) -> Kernel:
        """Built for each use, since it is far larger than the model."""
        trees = spread(len(self.ensemble.forest), self._kernel_trees)
        return Kernel.of(self.ensemble.forest, trees, self.training.bins, self.ensemble.rate)

    def solve_work(self, n_queries: int, *, solved: bool) -> float:
        """What `weights` costs: training rows times trees times queries, times a solve's steps."""
        steps = 6 * math.sqrt(1 + self.ensemble.rate) if solved else 1.0
        return len(self.training.y) * self._kernel_trees * n_queries * steps

    def weights(self, X: np.ndarray, *, solved: bool) -> Iterator[np.ndarray]:
        """k(x), or r(x) = (I/λ + K)⁻¹ k(x) if `solved`, for each row in turn."""
        if len(X) == 0:
            return
        kernel = self.kernel()
        # A fixed width, so that a row's sums run in the same order whatever else was asked.
        width, tolerance = (16, 1e-7) if kernel.n <= 10_000 else (4, 1e-4)
        for start in range(0, len(X), width):
            block = X[np.minimum(np.arange(start, start + width), len(X) - 1)]
            columns = kernel.columns(self.ensemble.leaves(block)[kernel.trees])
            if solved:
                columns = kernel.solve(columns, tolerance)
            yield from np.ascontiguousarray(columns.T[: len(X) - start])

    @property
    def _kernel_trees(self) -> int:
        return min(
            len(self.ensemble.forest), max(FEWEST_TREES, KERNEL_CELLS // len(self.training.y))
        )

    def _formula_errors(self, X: np.ndarray, variance: Variance) -> np.ndarray:
        exact = variance == "exact"
        norms = np.array([np.sqrt(np.sum(w * w)) for w in self.weights(X, solved=exact)])
        return norms * self.sigma * (self.ensemble.rescale if exact else 1 + self.ensemble.rate)

    def _check_request(self, level: float, intervals: Sequence[str], variance: str) -> None:
        check_level(level)
        for asked, known in [(intervals, INTERVALS), ([variance], VARIANCES)]:
            for name in asked:
                if name not in known:
                    raise InputError(
                        "invalid_request", f"{name!r} is not one of {', '.join(known)}."
                    )
        if self.conformal is None and "prediction" in intervals:
            raise InputError(
                "not_applicable",
                "A prediction interval has no meaning for a class: a new observation is one class "
                "or the other, with the estimated probability. Ask for reproduction or confidence.",
            )
        if self.ensemble.link.logistic and variance != "calibrated":
            raise InputError(
                "not_applicable",
                f"The variance '{variance}' assumes noise of one size, which the classes of a "
                "log_loss model do not have. Use 'calibrated'.",
            )

    def _level_warnings(self, level: float, intervals: Sequence[str]) -> list[str]:
        rows = self.diagnostics.calibration.held_out_rows
        needed = (2 if "prediction" in intervals else 1) / (1 - level) - 1
        if not intervals or rows >= needed - 1e-9:
            return []
        return [
            f"Too few rows to support level {level:.12g}: it needs {needed:,.0f} held-out rows, "
            f"and this model was calibrated on {rows:,}. The intervals are extrapolated."
        ]


def _array_bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    fields = getattr(value, "__dataclass_fields__", ())
    return sum(_array_bytes(getattr(value, name)) for name in fields)
