"""A trained model, and its predictions with intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.errors import InputError
from boulevard_core.evidence import normal_bound
from boulevard_core.families.links import IDENTITY, Link
from boulevard_core.kernel.sketch import Sketch
from boulevard_core.kernel.training_rows import TrainingRows
from boulevard_core.novelty.batches import UsualValues
from boulevard_core.novelty.flags import flags_of
from boulevard_core.novelty.relations import Relations, Unusual
from boulevard_core.novelty.repeats import Trained, fingerprints
from boulevard_core.params import Interval, Settled, Variance
from boulevard_core.predictions import Predictions, check_request, level_warnings
from boulevard_core.reports import Baseline, Diagnostics, KernelSummary, Metrics, Validation
from boulevard_core.tables import Schema
from boulevard_core.uncertainty.background import Background
from boulevard_core.uncertainty.bias import Bias, unlearned
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.calibration import Calibration
from boulevard_core.uncertainty.distribution import Distribution
from boulevard_core.uncertainty.forecast import Forecast
from boulevard_core.uncertainty.raw import RawEstimates, RawPredictor
from boulevard_core.uncertainty.shapley import Shapley
from boulevard_core.uncertainty.sizing import Widths
from boulevard_core.workers import Workers

ROWS_A_THREAD = 256
Ends = tuple[np.ndarray, np.ndarray]


class IntervalsOnly(Protocol):
    """Prediction intervals with no distribution behind them."""

    def interval(self, X: np.ndarray, estimate: np.ndarray, level: float) -> Ends: ...


@dataclass(frozen=True)
class Model:
    schema: Schema
    params: Settled
    n_rows: int
    ensemble: Ensemble
    sketch: Sketch
    calibration: Calibration
    bias: Bias
    observations: Distribution | IntervalsOnly | None
    """What it knows of a new observation. A class has its probability, and no more."""
    blanks: Blanks
    reliance: np.ndarray
    """For each feature, roughly how far it moves estimates, in no particular unit."""
    relations: Relations
    training: TrainingRows
    sigma: float
    kernel_summary: KernelSummary
    diagnostics: Diagnostics
    validation: Validation | None
    baseline: Baseline | None
    held_errors: np.ndarray
    """Target less estimate, for some held-out rows. The monitor expects more of the same."""
    warnings: list[str]
    refusals: dict[str, str] = field(default_factory=dict)
    """What it cannot answer, and why."""

    @property
    def metrics(self) -> Metrics:
        return self.diagnostics.metrics

    @property
    def distribution(self) -> Distribution | None:
        return self.observations if isinstance(self.observations, Distribution) else None

    @cached_property
    def predictor(self) -> RawPredictor:
        return RawPredictor(self.ensemble, self.sketch)

    @cached_property
    def background(self) -> Background:
        shapley, training = Shapley(self.predictor, self.schema.owners), self.training
        return Background.of(shapley, training.as_new(self.ensemble), training.rows, self.reliance)

    @cached_property
    def nbytes(self) -> int:
        """The reports and the schema take about 200 KB."""
        return 200_000 + sum(_arrays(self).values())

    def findings(self) -> dict[str, Any]:
        """What training found, as JSON."""
        return {
            "params": self.params.given(),
            "metrics": self.metrics.model_dump(),
            "validation": self.validation and self.validation.model_dump(),
            "baseline": self.baseline and self.baseline.model_dump(),
            "warnings": list(self.warnings),
        }

    def require(self, question: str) -> None:
        reason = self.params.family.refusals.get(question) or self.refusals.get(question)
        if reason:
            raise InputError("not_applicable", reason)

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
        flags: bool = False,
        threads: int = 1,
    ) -> Predictions:
        """`adapt` corrects the distribution of a new observation before it is read."""
        check_request(level, intervals, variance, quantiles, thresholds)
        distributed = bool(len(quantiles) or len(thresholds) or adapt)
        for question in [*intervals, *["distribution"] * distributed, variance]:
            self.require(question)
        bins, calibrated = self.ensemble.binning.transform(X), variance == "calibrated"
        if (threads := min(threads, 1 + len(X) // ROWS_A_THREAD)) == 1:
            raw = self.predictor.rows(bins)
        else:
            parts = np.array_split(bins, threads)
            raw = RawEstimates.join(Workers(threads).map(self.predictor.rows, parts))
        estimate, link = raw.estimate, self.sketch.link if calibrated else IDENTITY
        if calibrated:
            widths = self.calibration.rows.widths(raw, level)
        else:
            errors = self._formula_errors(X, estimate, variance)
            widths = Widths(errors, math.sqrt(2) * normal_bound(level) * errors)
        if unusual := self._unusual(bins):
            factors = np.ones(len(X))
            factors[unusual.rows] = unusual.strains if calibrated else 1.0
            widths = Widths(widths.std_error * factors, widths.half * factors)

        forecast = None
        if self.distribution and (distributed or {"prediction", "confidence"} & {*intervals}):
            forecast = self._forecast(X, bins, estimate, unusual)
        warnings = level_warnings(self.diagnostics.calibration, level, intervals, quantiles)
        if not calibrated and (self.schema.group or self.schema.time):
            warnings.append(
                f"The variance '{variance}' assumes independent rows, and this model's are not, so "
                "its errors are too small. Use 'calibrated'."
            )
        std_error = widths.std_error * raw.slope if link.curved else widths.std_error
        warnings += self.blank_warnings(X) + self.relations.warnings(unusual, X, self.schema)
        marks = flags_of(X, self.schema, unusual) if flags else None
        answer = Predictions(estimate, std_error, {}, warnings, flags=marks)
        adapted = adapt(forecast) if adapt and forecast else forecast
        if adapted and distributed:
            answer.quantiles.extend(zip(quantiles, adapted.quantiles(quantiles).T, strict=True))
            answer.above.extend(zip(thresholds, adapted.above(thresholds).T, strict=True))
        for name in intervals:
            if name == "prediction":
                ends = adapted.interval(level) if adapted else self._bare(X, estimate, level)
            elif name == "confidence" and calibrated:
                inflation, unknown = (
                    self.bias.inflation(bins) + self.bias.drift**2,
                    self.unlearned(X),
                )
                if unusual:
                    reach = unusual.reach(link.score(estimate), link.score(unusual.anchors))
                    unknown[unusual.rows] = np.hypot(unknown[unusual.rows], reach)
                ends = self.confidence(estimate, widths, inflation, unknown, level)
                if forecast and self.bias.within_prediction:
                    ends = forecast.narrowed(ends, level)
            else:
                half = widths.half if name == "reproduction" else widths.half / math.sqrt(2)
                ends = self.around(estimate, half, link)
            answer.intervals[name] = ends
        return answer

    def forecast(self, X: np.ndarray) -> Forecast:
        """The distribution of a new observation at each row."""
        self.require("distribution")
        bins = self.ensemble.binning.transform(X)
        return self._forecast(X, bins, self.ensemble.predict_binned(bins), self._unusual(bins))

    def observe(
        self, X: np.ndarray, level: float
    ) -> tuple[np.ndarray, Ends | None, Forecast | None]:
        """The estimates, with their prediction intervals and distributions if it has those."""
        if self.distribution:
            forecast = self.forecast(X)
            return forecast.estimate, forecast.interval(level), forecast
        estimate = self.ensemble.predict(X)
        return estimate, self._bare(X, estimate, level) if self.observations else None, None

    def blank_warnings(self, X: np.ndarray) -> list[str]:
        if not np.isnan(X).any():
            return []
        return self.blanks.warnings(X, self.schema, self.ensemble.binning.proxies)

    def row_warnings(self, X: np.ndarray) -> list[str]:
        """For a question other than `predict`, whose answer holds them."""
        unusual = self._unusual(self.ensemble.binning.transform(X))
        return self.blank_warnings(X) + self.relations.warnings(unusual, X, self.schema)

    def batch_warnings(self, X: np.ndarray) -> list[str]:
        """About all the rows of a request together. A sample of them will do."""
        return self._usual_values.warnings(X, self.ensemble.binning, self.schema)

    def fingerprints(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        hashes = fingerprints(self.ensemble.binning.transform(X), y)
        # Its last bin would make a later row look like the last training rows.
        ends = [feature.span[1] for feature in self.schema.features]
        return hashes + (X[:, self.schema.offsets] > np.add(ends, 1e-3)).any(axis=1)

    @cached_property
    def trained(self) -> Trained:
        return Trained.of(self.training.as_new(self.ensemble), self.training.rows.y)

    @cached_property
    def _usual_values(self) -> UsualValues:
        return UsualValues.of(self.training.bins, self.schema)

    def _unusual(self, bins: np.ndarray) -> Unusual | None:
        return self.relations.unusual(bins, self.ensemble, self.training.bins)

    def unlearned(self, X: np.ndarray) -> np.ndarray:
        if not len(spreads := self.bias.level_spreads):
            return np.zeros(len(X))
        return unlearned(self.ensemble.binning.doubts(X), spreads)

    def around(self, estimate: np.ndarray, half: np.ndarray, link: Link) -> Ends:
        """estimate ± half on the link's scale, within what an estimate can be."""
        score, within, half = link.score(estimate), self.ensemble.response.within, link.reach(half)
        lower, upper = within(link.mean(score - half)), within(link.mean(score + half))
        if link.curved:  # there and back is not exact
            return np.minimum(lower, estimate), np.maximum(upper, estimate)
        return lower, upper

    def around_difference(self, difference: np.ndarray, half: np.ndarray) -> Ends:
        low, high = self.ensemble.response.limits
        return np.maximum(difference - half, low - high), np.minimum(difference + half, high - low)

    def confidence(
        self,
        estimate: np.ndarray,
        widths: Widths,
        inflation: np.ndarray,
        unlearned: np.ndarray,
        level: float,
    ) -> Ends:
        response = self.ensemble.response
        distance = response.link.score(estimate) - response.baseline
        half = self.bias.half_widths(widths, inflation, distance, unlearned, level)
        lower, upper = self.around(estimate, half, self.sketch.link)
        least = normal_bound(level) ** 2 * self.bias.resolution
        below, above = response.within(estimate - least), response.within(estimate + least)
        return np.minimum(lower, below), np.maximum(upper, above)

    def _bare(self, X: np.ndarray, estimate: np.ndarray, level: float) -> Ends:
        assert not isinstance(self.observations, Distribution | None)
        return self.observations.interval(X, estimate, level)

    def _forecast(
        self, X: np.ndarray, bins: np.ndarray, estimate: np.ndarray, unusual: Unusual | None
    ) -> Forecast:
        assert self.distribution is not None
        forecast = self.distribution.forecast(bins, estimate, self.unlearned(X))
        if unusual:
            forecast = unusual.widened(forecast, self.metrics.mae)
        if not np.isnan(X).any():
            return forecast
        return self.blanks.widened(forecast, X, self.schema, self.ensemble.binning.proxies)

    def _formula_errors(self, X: np.ndarray, estimate: np.ndarray, variance: str) -> np.ndarray:
        """The paper's. σ is that of a row whose estimate is the baseline."""
        exact, ensemble, family = variance == "exact", self.ensemble, self.params.family
        weights = self.training.weights(ensemble, X, solved=exact)
        norms = np.array([np.sqrt(np.sum(w * w)) for w in weights])
        usual = family.variance(family.link.mean(ensemble.response.baseline))
        norms *= np.sqrt(family.variance(estimate) / usual) if usual else 1.0
        return norms * self.sigma * (ensemble.rescale if exact else 1 + ensemble.rate)


def _arrays(value: object) -> dict[int, int]:
    """The bytes of each array that it holds, once."""
    if isinstance(value, np.ndarray):
        return {id(value): value.nbytes * all(value.strides)}
    parts = (getattr(value, name) for name in getattr(value, "__dataclass_fields__", ()))
    return {key: size for part in parts for key, size in _arrays(part).items()}
