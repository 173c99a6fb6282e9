"""scikit-learn estimators, on the same path from table to model as the service."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import column_or_1d

from boulevard_core import modelfile
from boulevard_core.errors import InputError
from boulevard_core.estimators.base import Boulevard
from boulevard_core.families import FOR_CLASSES, FOR_NUMBERS
from boulevard_core.model import Model
from boulevard_core.predictions import Predictions
from boulevard_core.tables import Table
from boulevard_core.tables.target import read_target
from boulevard_core.tables.wording import Notes


def _target(y: Any, estimator: BaseEstimator) -> np.ndarray:
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None"
        )
    y = column_or_1d(y, warn=True)
    if y.dtype.kind == "f" and not np.isfinite(y).all():
        raise ValueError("Input y contains NaN or infinity. Drop those rows first.")
    return y


class BoulevardRegressor(RegressorMixin, Boulevard):
    """Boulevard regression with calibrated intervals.

    The arguments are the service's `params`; one that is None takes its default or is chosen from
    the data. `n_jobs` is the number of threads (None for all), and never changes a result.
    `bounds` are the least and the most that y can be; left out, they are inferred.
    After `fit`: `params_`, `metrics_`, `validation_`, `bounds_`, `diagnostics_`, `kernel_summary_`,
    `baseline_` and `warnings_`.
    """

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, time: Any = None
    ) -> Self:
        """`sample_weight`, `groups` and `time` have a value for each row. None becomes a feature.

        With `groups`, metrics and intervals are for new groups; with `time`, for later rows.
        """
        name, params = getattr(y, "name", None), self._params(FOR_NUMBERS)
        return self._fit(
            X, _target(y, self), name, params, group=groups, time=time, weight=sample_weight
        )

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The estimates, and with `return_std` their standard errors over training samples."""
        predictions = self._predict(X, intervals=[])
        return (predictions.estimate, predictions.std_error) if return_std else predictions.estimate

    def predict_quantiles(self, X: Any, quantiles: float | Sequence[float]) -> np.ndarray:
        """A new observation's quantiles, as [row, level]; or as [row] for one bare level."""
        found = self._predict(X, intervals=[], quantiles=_numbers(quantiles, "quantiles"))
        return _stacked(found.quantiles, quantiles)

    def predict_exceedance(self, X: Any, thresholds: float | Sequence[float]) -> np.ndarray:
        """The chance that a new observation exceeds each threshold, shaped as the quantiles are."""
        found = self._predict(X, intervals=[], thresholds=_numbers(thresholds, "thresholds"))
        return _stacked(found.above, thresholds)


def _numbers(given: Any, name: str) -> list[float]:
    numbers = np.atleast_1d(np.asarray(given, float))
    if numbers.ndim != 1 or not len(numbers):
        raise InputError("invalid_request", f"{name} must be a number, or a list of one or more.")
    return numbers.tolist()


def _stacked(found: list[tuple[float, np.ndarray]], asked: Any) -> np.ndarray:
    return np.column_stack([values for _, values in found]) if np.ndim(asked) else found[0][1]


class BoulevardClassifier(ClassifierMixin, Boulevard):
    """Two classes. Intervals are for the probability of `classes_[1]`.

    The arguments and attributes are those of `BoulevardRegressor`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, time: Any = None
    ) -> Self:
        params, labels = self._params(FOR_CLASSES), _target(y, self)
        if not params.family.classes:
            raise ValueError(f"A classifier's loss is {FOR_CLASSES.name!r}, not {params.loss!r}.")
        kind = type_of_target(labels, input_name="y", raise_unknown=True)
        if kind == "continuous":
            raise ValueError("Unknown label type: continuous. Use BoulevardRegressor for numbers.")
        if kind != "binary":
            raise ValueError(f"Only binary classification is supported. The target is {kind}.")
        classes = np.unique(labels)
        if len(classes) == 1:
            raise ValueError(f"y has only one class, in {len(labels)} sample(s). It needs two.")
        self.classes_ = classes
        name = getattr(y, "name", None)
        self._fit(X, labels, name, params, group=groups, time=time, weight=sample_weight)
        if isinstance(classes[0], str):  # or `load` would take "9" and "10" for numbers
            schema = self._model.schema.but(class_texts=classes.tolist())
            self._model = replace(self._model, schema=schema)
        return self

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        self.classes_ = np.sort(self.classes_)
        # scikit-learn wants them sorted. The model's order can differ, as for "10" and "9".
        column = Table.from_json({"y": self.classes_.tolist()}).column(0)
        self._reversed = bool(read_target(column, model.schema.classes, Notes())[0])

    def _predict(self, X: Any, **request: Any) -> Predictions:
        found = super()._predict(X, **request)
        if not self._reversed:
            return found
        intervals = {name: (1 - high, 1 - low) for name, (low, high) in found.intervals.items()}
        return replace(found, estimate=1 - found.estimate, intervals=intervals)

    def predict_proba(self, X: Any) -> np.ndarray:
        second = self._predict(X, intervals=[]).estimate
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> np.ndarray:
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


def _typed(labels: list[str]) -> np.ndarray:
    """A model file keeps labels as text. Those that were numbers or booleans become so again."""
    if labels == ["false", "true"]:
        return np.array([False, True])
    for kind in (int, float):
        try:
            if [str(kind(label)) for label in labels] == labels:
                return np.array([kind(label) for label in labels])
        except ValueError:
            continue
    return np.array(labels)


def load(path: str | os.PathLike[str]) -> BoulevardRegressor | BoulevardClassifier:
    """The fitted estimator in a model file. Raises ModelFileError if the file is not sound."""
    model = modelfile.loads(Path(path).read_bytes())
    estimator: BoulevardRegressor | BoulevardClassifier
    if model.schema.classes is None:
        support = model.schema.support
        bounds = (support.lower, support.upper) if support else None
        estimator = BoulevardRegressor(**model.params.given(), bounds=bounds)
    else:
        estimator = BoulevardClassifier(**model.params.given())
        texts = model.schema.class_texts
        estimator.classes_ = np.array(texts) if texts else _typed(model.schema.classes)
    estimator._adopt(model)
    return estimator
