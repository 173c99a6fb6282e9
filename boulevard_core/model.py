"""A trained model, and its predictions with intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from boulevard_core.boosting.ensemble import CELLS_A_BLOCK, Ensemble
from boulevard_core.errors import InputError
from boulevard_core.evidence import normal_bound
from boulevard_core.families.links import IDENTITY, LOG, Link
from boulevard_core.kernel.sketch import Sketch
from boulevard_core.kernel.training_rows import TrainingRows
from boulevard_core.kernel.working import Working
from boulevard_core.novelty.batches import UsualValues, exposure_warnings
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
from boulevard_core.uncertainty.errors import Errors
from boulevard_core.uncertainty.forecast import Forecast
from boulevard_core.uncertainty.rates import Rates
from boulevard_core.uncertainty.raw import RawEstimates, RawPredictor, part_of
from boulevard_core.uncertainty.sets import Sets, by_class
from boulevard_core.uncertainty.shapley import Shapley
from boulevard_core.uncertainty.sizing import Widths
from boulevard_core.workers import Workers

ROWS_A_THREAD = 256
Ends = tuple[np.ndarray, np.ndarray]


class IntervalsOnly(Protocol):
    """Prediction intervals with no distribution behind them."""

    def interval(self, X: np.ndarray, estimate: np.ndarray, level: float) -> Ends: ...


class _Rows(NamedTuple):
    """Those that were asked about."""

    X: np.ndarray
    offset: np.ndarray | float
    bins: np.ndarray
    unusual: Unusual | None


@dataclass(frozen=True)
class Model:
    schema: Schema
    params: Settled
    n_rows: int
    ensemble: Ensemble
    errors: tuple[Errors, ...]
    """One for each of several classes, and otherwise one."""
    observations: Distribution | Rates | Sets | IntervalsOnly | None
    """What it knows of a new observation."""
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
    def sketch(self) -> Sketch:
        return self.errors[0].sketch

    @property
    def calibration(self) -> Calibration:
        return self.errors[0].calibration

    @property
    def bias(self) -> Bias:
        return self.errors[0].bias

    @property
    def distribution(self) -> Distribution | Rates | None:
        return self.observations if isinstance(self.observations, Distribution | Rates) else None

    @cached_property
    def each_class(self) -> list["Model"]:
        """As models whose one estimate is that class's probability."""
        several = len(self.errors) > 1
        return [
            replace(self, ensemble=self.ensemble.of_class(k), errors=(self.errors[k * several],))
            if several or not k
            else self
            for k in range(len(self.schema.classes or ()))
        ]

    @cached_property
    def working(self) -> Working:
        return Working.of(self.training, self.ensemble, self.params.family)

    @cached_property
    def predictor(self) -> RawPredictor:
        return RawPredictor(self.ensemble, self.sketch)

    @cached_property
    def background(self) -> Background:
        shapley, training = Shapley(self.predictor, self.schema.owners), self.training
        return Background.of(shapley, training.as_new(self.ensemble), training.rows, self.reliance)

    @cached_property
    def nbytes(self) -> int:
        """The reports and the schema take about 200 KB. Several classes keep their values twice."""
        again = 2 * self.ensemble.values.nbytes * (self.ensemble.values.ndim > 1)
        return 200_000 + sum(_arrays(self).values()) + again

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
        X, offset = self.split(X)
        bins = self.ensemble.binning.transform(X)
        rows = _Rows(X, offset, bins, self._unusual(bins, offset))
        if self.schema.classes:
            answer = self._of_classes(rows, level, intervals, threads)
        else:
            forecast = None
            [raw] = self._raw(rows, threads)
            if self.distribution and (distributed or {"prediction", "confidence"} & {*intervals}):
                forecast = self._forecast(rows, raw.estimate)
            answer = self._of_the_mean(rows, raw, level, intervals, variance, forecast)
            forecast = adapt(forecast) if adapt and forecast else forecast
            if forecast and distributed:
                answer.quantiles.extend(
                    zip(quantiles, forecast.quantiles(quantiles).T, strict=True)
                )
                answer.above.extend(zip(thresholds, forecast.above(thresholds).T, strict=True))
            if "prediction" in intervals:
                ends = forecast.interval(level) if forecast else self._bare(X, raw.estimate, level)
                answer.intervals["prediction"] = ends
        warnings = level_warnings(self.diagnostics.calibration, level, intervals, quantiles)
        if variance != "calibrated" and (self.schema.group or self.schema.time):
            warnings.append(
                f"The variance '{variance}' assumes independent rows, and this model's are not, so "
                "its errors are too small. Use 'calibrated'."
            )
        warnings += self._row_warnings(X, rows.unusual)
        return replace(
            answer,
            intervals={
                name: answer.intervals[name] for name in intervals if name in answer.intervals
            },
            warnings=warnings,
            flags=flags_of(X, self.schema, rows.unusual) if flags else None,
        )

    def split(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Encoded rows as their features, and what is added to their scores."""
        X, offset = self.schema.split(X)
        if self.blanks.lifts.any() and np.isnan(X).any():
            return X, offset + self.blanks.lift(X, self.schema, self.ensemble.binning.proxies)
        return X, offset

    def estimates(self, X: np.ndarray) -> np.ndarray:
        """[row], or [class, row] for several classes."""
        X, offset = self.split(X)
        return self.ensemble.predict_binned(self.ensemble.binning.transform(X), offset)

    def forecast(self, X: np.ndarray) -> Forecast:
        """The distribution of a new observation at each row."""
        self.require("distribution")
        X, offset = self.split(X)
        bins = self.ensemble.binning.transform(X)
        rows = _Rows(X, offset, bins, self._unusual(bins, offset))
        return self._forecast(rows, self.ensemble.predict_binned(bins, offset))

    def observe(
        self, X: np.ndarray, y: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray | None, Forecast | None]:
        """The estimates; whether prediction intervals or sets hold y; and the distributions."""
        forecast = self.forecast(X) if self.distribution else None
        estimate = forecast.estimate if forecast else self.estimates(X)
        if self.observations is None:
            return estimate, None, None
        if isinstance(self.observations, Sets):
            members = self.observations.members(by_class(estimate), level, self._blank_doubts(X))
            return estimate, members[y.astype(np.intp), np.arange(len(y))], None
        low, high = forecast.interval(level) if forecast else self._bare(X, estimate, level)
        return estimate, (low <= y) & (y <= high), forecast

    def row_warnings(self, X: np.ndarray) -> list[str]:
        """For a question other than `predict`, whose answer holds them."""
        X, offset = self.schema.split(X)
        return self._row_warnings(X, self._unusual(self.ensemble.binning.transform(X), offset))

    def batch_warnings(self, X: np.ndarray) -> list[str]:
        """About all the rows of a request together. A sample of them will do."""
        X, offset = self.schema.split(X)
        texts = self._usual_values.warnings(X, self.ensemble.binning, self.schema)
        return texts + exposure_warnings(offset, self.training.rows.offset, self.schema)

    def fingerprints(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        X, _ = self.schema.split(X)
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

    def _unusual(self, bins: np.ndarray, offset: np.ndarray | float) -> Unusual | None:
        return self.relations.unusual(bins, self.ensemble, self.training.bins, offset)

    def _row_warnings(self, X: np.ndarray, unusual: Unusual | None) -> list[str]:
        proxies = self.ensemble.binning.proxies
        texts = self.blanks.warnings(X, self.schema, proxies) if np.isnan(X).any() else []
        return texts + self.relations.warnings(unusual, X, self.schema)

    def _raw(self, rows: _Rows, threads: int) -> list[RawEstimates]:
        """For each output."""

        def of(part: slice) -> list[RawEstimates]:
            if len(self.errors) == 1:
                return [self.predictor.rows(rows.bins[part], part_of(rows.offset, part))]
            leaves = self.ensemble.forest.route(rows.bins[part])
            chances = self.ensemble.response(self.ensemble.sums(leaves))
            each = zip(self.each_class, chances, strict=True)
            return [model.predictor.routed(leaves, own) for model, own in each]

        n = len(rows.bins)
        threads = min(threads, 1 + n // ROWS_A_THREAD)
        size = min(-(-n // threads), CELLS_A_BLOCK // len(self.ensemble.forest)) or 1
        if n <= size:
            return of(slice(None))
        found = Workers(threads).map(of, [slice(i, i + size) for i in range(0, n, size)])
        return [RawEstimates.join(list(parts)) for parts in zip(*found, strict=True)]

    def _of_the_mean(
        self,
        rows: _Rows,
        raw: RawEstimates,
        level: float,
        intervals: Sequence[Interval],
        variance: Variance = "calibrated",
        forecast: Forecast | None = None,
    ) -> Predictions:
        """The estimates, with those of the `intervals` that are not for a new observation."""
        (X, offset, bins, unusual), estimate = rows, raw.estimate
        link = self.sketch.link if (calibrated := variance == "calibrated") else IDENTITY
        if calibrated:
            widths = self.calibration.rows.widths(raw, level)
        else:
            errors = self._formula_errors(X, estimate, variance)
            widths = Widths(errors, math.sqrt(2) * normal_bound(level) * errors)
        if unusual and calibrated:
            factors = np.ones(len(X))
            factors[unusual.rows] = unusual.strains
            widths = Widths(widths.std_error * factors, widths.half * factors)
        ends: dict[str, Ends] = {}
        if "reproduction" in intervals:
            ends["reproduction"] = self.around(estimate, widths.half, link)
        if "confidence" in intervals and calibrated:
            inflation = self.bias.inflation(bins) + self.bias.drift**2
            unknown = np.hypot(self.unlearned(X), self._reach(unusual, estimate))
            found = self.confidence(estimate, widths, inflation, unknown, level, offset)
            narrows = forecast and self.bias.within_prediction
            ends["confidence"] = forecast.narrowed(found, level) if forecast and narrows else found
        elif "confidence" in intervals:
            ends["confidence"] = self.around(estimate, widths.half / math.sqrt(2), link)
        std_error = widths.std_error * raw.slope if link.curved else widths.std_error
        return Predictions(estimate, std_error, ends, [])

    def _of_classes(
        self, rows: _Rows, level: float, intervals: Sequence[Interval], threads: int
    ) -> Predictions:
        raws, each = self._raw(rows, threads), []
        asked: list[Interval] = [*intervals, "reproduction"]
        for k, raw in enumerate(raws):
            model, unusual = self.each_class[k] if len(raws) > 1 else self, rows.unusual
            if unusual and len(raws) > 1:
                unusual = unusual._replace(anchors=unusual.anchors[:, k])
            each.append(model._of_the_mean(rows._replace(unusual=unusual), raw, level, asked))
        answer = Predictions.of_classes(self.schema.classes or [], each)
        if "prediction" not in intervals:
            return answer
        assert answer.classes is not None
        assert isinstance(self.observations, Sets)
        members = self.observations.members(
            answer.classes.probabilities, level, self._blank_doubts(rows.X)
        )
        return replace(answer, classes=replace(answer.classes, members=members))

    def _blank_doubts(self, X: np.ndarray) -> np.ndarray:
        if not np.isnan(X).any():
            return np.zeros(len(X))
        return self.blanks.doubts(X, self.schema, self.ensemble.binning.proxies)

    def _reach(self, unusual: Unusual | None, estimate: np.ndarray) -> np.ndarray:
        """What an unusual combination adds to the doubt of each row's score."""
        found, score = np.zeros(len(estimate)), self.sketch.link.score
        if unusual:
            found[unusual.rows] = unusual.reach(score(estimate), score(unusual.anchors))
        return found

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
        offset: np.ndarray | float = 0.0,
    ) -> Ends:
        response = self.ensemble.response
        distance = response.link.score(estimate) - response.baseline - offset
        half = self.bias.half_widths(widths, inflation, distance, unlearned, level)
        lower, upper = self.around(estimate, half, self.sketch.link)
        least = normal_bound(level) ** 2 * self.bias.resolution * np.exp(offset)
        # With a log link, an estimate that rests on several events is known to be above 0.
        downward = least * (estimate < least / 2) if response.link is LOG else least
        below, above = response.within(estimate - downward), response.within(estimate + least)
        return np.minimum(lower, below), np.maximum(upper, above)

    def _bare(self, X: np.ndarray, estimate: np.ndarray, level: float) -> Ends:
        assert not isinstance(self.observations, Distribution | Rates | Sets | None)
        return self.observations.interval(X, estimate, level)

    def _forecast(self, rows: _Rows, estimate: np.ndarray) -> Forecast:
        (X, offset, bins, unusual), distribution = rows, self.distribution
        blanks = (X, self.schema, self.ensemble.binning.proxies) if np.isnan(X).any() else None
        assert distribution is not None
        if isinstance(distribution, Rates):
            forecast = distribution.forecast(estimate, np.broadcast_to(offset, len(X)))
            doubts = self.unlearned(np.abs(X))  # A new category counts below, as a blank.
        else:
            forecast, doubts = (
                distribution.forecast(bins, estimate, self.unlearned(X)),
                0 * estimate,
            )
            if not distribution.size_power:
                forecast = unusual.widened(forecast, self.metrics.mae) if unusual else forecast
                return self.blanks.widened(forecast, *blanks) if blanks else forecast
        doubts = np.hypot(doubts, self._reach(unusual, estimate))
        return forecast.blurred(np.hypot(doubts, self._blank_doubts(X)))

    def _formula_errors(self, X: np.ndarray, estimate: np.ndarray, variance: str) -> np.ndarray:
        """The paper's."""
        exact, ensemble, family = variance == "exact", self.ensemble, self.params.family
        if self.sketch.link.curved:
            (training, variances), sizes = self.working, family.link.slope(estimate)
        else:  # σ is that of a row whose estimate is the baseline
            usual = family.variance(family.link.mean(ensemble.response.baseline))
            training, variances = self.training, 1.0
            sizes = np.sqrt(family.variance(estimate) / usual) if usual else 1.0
        weights = training.weights(ensemble, X, solved=exact)
        norms = np.array([np.sqrt(np.sum(w * w * variances)) for w in weights]) * sizes
        return norms * self.sigma * (ensemble.rescale if exact else 1 + ensemble.rate)


def _arrays(value: object) -> dict[int, int]:
    """The bytes of each array that it holds, once."""
    if isinstance(value, np.ndarray):
        return {id(value): value.nbytes * all(value.strides)}
    fields = [getattr(value, name) for name in getattr(value, "__dataclass_fields__", ())]
    parts = value if isinstance(value, tuple) else fields
    return {key: size for part in parts for key, size in _arrays(part).items()}
