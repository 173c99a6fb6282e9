"""A trained model, and its predictions with intervals."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.errors import InputError
from boulevard_core.kernel.operator import FEWEST_TREES, Kernel
from boulevard_core.kernel.sketch import Sketch
from boulevard_core.params import Interval, Settled, Variance
from boulevard_core.predictions import Predictions, check_request
from boulevard_core.reports import Diagnostics, KernelSummary, Metrics, Validation
from boulevard_core.tables import Schema
from boulevard_core.uncertainty.background import Background
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.calibration import Calibration
from boulevard_core.uncertainty.conformal import Conformal
from boulevard_core.uncertainty.distribution import Distribution
from boulevard_core.uncertainty.forecast import Forecast
from boulevard_core.uncertainty.quantiles import normal_bound, quantile
from boulevard_core.uncertainty.raw import RawEstimates, RawPredictor
from boulevard_core.uncertainty.shapley import Shapley
from boulevard_core.validation.schemes import Scheme, scheme_for
from boulevard_core.workers import Workers

KERNEL_CELLS = 64_000_000
"""Rows times trees in a solve. Past this, an even sample of the trees stands for all."""

ROWS_A_THREAD = 256
REPRODUCTION_95 = math.sqrt(2) * normal_bound(0.95)


def widths(curve: np.ndarray, errors: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors, and half-widths of reproduction intervals, by a calibrated curve.

    The standard error is read off the 95% interval, so the two agree as they would for a normal.
    """
    return errors * (quantile(curve, 0.05) / REPRODUCTION_95), errors * quantile(curve, 1 - level)


def category_codes(X: np.ndarray, schema: Schema) -> np.ndarray | None:
    codes = X[:, np.flatnonzero(schema.cardinalities)]
    return np.nan_to_num(codes, nan=-1).astype(np.int32) if codes.size else None


@dataclass(frozen=True)
class TrainingRows:
    """The rows that gave the leaves their values: all, except for `held_out`."""

    bins: np.ndarray
    y: np.ndarray
    positions: np.ndarray
    """Among the model's `n_rows`."""
    table_rows: np.ndarray
    """In the table as it was given, where some rows may have had no target."""
    originals: np.ndarray | None = None
    """The row that each is a copy of, if there are copies."""
    groups: np.ndarray | None = None
    times: np.ndarray | None = None
    weights: np.ndarray | None = None
    codes: np.ndarray | None = None
    """[row, categorical column], or -1 for a blank. A category's bins have seen the target."""

    @property
    def scheme(self) -> Scheme:
        """How these rows are held out."""
        return scheme_for(len(self.y), self.originals, self.groups, self.times)


@dataclass(frozen=True)
class Model:
    schema: Schema
    params: Settled
    n_rows: int
    ensemble: Ensemble
    sketch: Sketch
    calibration: Calibration
    conformal: Conformal | None
    """Release 1's models have this, and none of the last three fields."""
    training: TrainingRows
    sigma: float
    kernel_summary: KernelSummary
    diagnostics: Diagnostics
    warnings: list[str]
    distribution: Distribution | None = None
    blanks: Blanks | None = None
    validation: Validation | None = None

    @property
    def metrics(self) -> Metrics:
        return self.diagnostics.metrics

    def findings(self) -> dict[str, Any]:
        """What training found, as JSON."""
        return {
            "params": self.params.given(),
            "metrics": self.metrics.model_dump(),
            "validation": self.validation and self.validation.model_dump(),
            "warnings": list(self.warnings),
        }

    @cached_property
    def predictor(self) -> RawPredictor:
        return RawPredictor(self.ensemble, self.sketch)

    @cached_property
    def owners(self) -> np.ndarray:
        """The feature of each matrix column."""
        return np.searchsorted(self.schema.offsets, np.arange(self.schema.width), "right") - 1

    @cached_property
    def reliance(self) -> np.ndarray:
        """For each feature, roughly how far it moves estimates, in no particular unit."""
        if self.blanks is None:
            return np.ones(len(self.schema.features))
        return self.blanks.shifts.std(axis=1, dtype=np.float64)

    @cached_property
    def background(self) -> Background:
        rows, shapley = self.training, Shapley(self.predictor, self.owners)
        bins, binning = rows.bins, self.ensemble.binning
        if rows.codes is not None:  # a rare category was trained on other bins than predict it
            bins, columns = bins.copy(), np.flatnonzero(self.schema.cardinalities)
            levels = binning.level_bins[binning.level_starts[columns] + rows.codes]
            bins[:, columns] = np.where(rows.codes < 0, bins[:, columns], levels)
        return Background.of(shapley, bins, rows.weights, rows.scheme.clusterings, self.reliance)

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
        quantiles: Sequence[float] = (),
        thresholds: Sequence[float] = (),
        adapt: Callable[[Forecast], Forecast] | None = None,
        threads: int = 1,
    ) -> Predictions:
        """`adapt` corrects the distribution of a new observation before it is read."""
        check_request(level, intervals, variance, quantiles, thresholds)
        distributed = bool(len(quantiles) or len(thresholds) or adapt)
        self._check_applies("prediction" in intervals, distributed, variance)
        bins = self.ensemble.binning.transform(X)
        threads = min(threads, 1 + len(X) // ROWS_A_THREAD)
        if threads == 1:
            found = self.predictor.binned_rows(bins)
        else:
            parts = np.array_split(bins, threads)
            found = RawEstimates.join(Workers(threads).map(self.predictor.binned_rows, parts))
        estimate = found.estimate

        if variance == "calibrated":
            errors = self.calibration.row_errors(found)
            std_error, half = widths(self.calibration.rows, errors, level)
            bias = self.calibration.confidence_factor
        else:
            std_error, bias = self._formula_errors(X, estimate, variance), 1.0
            half = math.sqrt(2) * normal_bound(level) * std_error

        warnings = self._level_warnings(level, intervals, quantiles, variance)
        answer = Predictions(estimate, std_error, {}, warnings + self.blank_warnings(X))
        if self.distribution is not None and (distributed or "prediction" in intervals):
            forecast = self._forecast(X, bins, estimate)
            forecast = adapt(forecast) if adapt else forecast
            if len(quantiles):
                answer.quantiles.extend(
                    zip(quantiles, forecast.quantiles(quantiles).T, strict=True)
                )
            if len(thresholds):
                answer.above.extend(zip(thresholds, forecast.above(thresholds).T, strict=True))
        for name in intervals:
            if name != "prediction":
                reach = half if name == "reproduction" else half * (bias / math.sqrt(2))
                answer.intervals[name] = self.around(estimate, reach)
            elif self.conformal is not None:
                answer.intervals[name] = self.conformal.interval(X, estimate, level)
            else:
                answer.intervals[name] = forecast.interval(level)
        return answer

    def forecast(self, X: np.ndarray) -> Forecast:
        """The distribution of a new observation at each row."""
        self._check_applies(False, True, "calibrated")
        return self._forecast(X, self.ensemble.binning.transform(X), self.ensemble.predict(X))

    def blank_warnings(self, X: np.ndarray) -> list[str]:
        if self.blanks is None or not np.isnan(X).any():
            return []
        return self.blanks.warnings(X, self.schema, self.ensemble.binning.proxies)

    def around(
        self, estimate: np.ndarray, half: np.ndarray, *, difference: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """estimate ± half, within what an estimate can be, or a `difference` of two."""
        low, high = (0.0, 1.0) if self.ensemble.link.logistic else self.ensemble.link.span
        if difference:
            low, high = low - high, high - low
        return np.maximum(estimate - half, low), np.minimum(estimate + half, high)

    def kernel(self) -> Kernel:
        """Built for each use, since it is far larger than the model."""
        training = self.training
        return Kernel.of(self.ensemble, self._kernel_trees, training.bins, training.weights)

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
            yield from np.ascontiguousarray(kernel.weigh(columns).T[: len(X) - start])

    @property
    def _kernel_trees(self) -> int:
        return min(
            len(self.ensemble.forest), max(FEWEST_TREES, KERNEL_CELLS // len(self.training.y))
        )

    def _forecast(self, X: np.ndarray, bins: np.ndarray, estimate: np.ndarray) -> Forecast:
        assert self.distribution is not None
        forecast = self.distribution.forecast(bins, estimate)
        if self.blanks is None or not np.isnan(X).any():
            return forecast
        return self.blanks.widened(forecast, X, self.schema, self.ensemble.binning.proxies)

    def _formula_errors(
        self, X: np.ndarray, estimate: np.ndarray, variance: Variance
    ) -> np.ndarray:
        exact, link = variance == "exact", self.ensemble.link
        norms = np.array([np.sqrt(np.sum(w * w)) for w in self.weights(X, solved=exact)])
        if link.exponential and link.scale:  # a count's variance grows with its mean
            norms *= np.sqrt(estimate / link.scale)
        return norms * self.sigma * (self.ensemble.rescale if exact else 1 + self.ensemble.rate)

    def _check_applies(self, observation: bool, distribution: bool, variance: str) -> None:
        if self.ensemble.link.logistic and (observation or distribution):
            asked = "A prediction interval" if observation else "A distribution of values"
            raise InputError(
                "not_applicable",
                f"{asked} has no meaning for a class: a new observation is one class "
                "or the other, with the estimated probability. Ask for reproduction or confidence.",
            )
        if self.ensemble.link.logistic and variance != "calibrated":
            raise InputError(
                "not_applicable",
                f"The variance '{variance}' assumes noise of one size, which the classes of a "
                "log_loss model do not have. Use 'calibrated'.",
            )
        if distribution and self.distribution is None:
            raise InputError(
                "not_applicable",
                "This model was trained by an earlier release, which kept no distribution of a new "
                "observation. Train it again.",
            )

    def _level_warnings(
        self, level: float, intervals: Sequence[str], quantiles: Sequence[float], variance: str
    ) -> list[str]:
        have, noun = self.diagnostics.calibration.evidence
        asked = [("quantile", q, min(q, 1 - q)) for q in quantiles]
        if intervals:
            asked.append(("level", level, (1 - level) / (2 if "prediction" in intervals else 1)))
        warnings = []
        if asked:
            what, value, tail = min(asked, key=lambda item: item[2])
            if have < (needed := 1 / tail - 1) - 1e-6:
                warnings.append(
                    f"Too few {noun} to support {what} {value:.12g}: it needs {needed:,.0f} "
                    f"held-out {noun}, and this model was calibrated on {have:,}. "
                    "The intervals are extrapolated."
                )
        if variance != "calibrated" and (self.schema.group or self.schema.time):
            warnings.append(
                f"The variance '{variance}' assumes independent rows, and this model's are not, so "
                "its errors are too small. Use 'calibrated'."
            )
        return warnings


def _array_bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    fields = getattr(value, "__dataclass_fields__", ())
    return sum(_array_bytes(getattr(value, name)) for name in fields)
