"""scikit-learn estimators, on the same path from table to model as the service."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from boulevard_core import modelfile
from boulevard_core._release1 import rebuilt
from boulevard_core.errors import InputError
from boulevard_core.estimator_inspection import InspectionMixin
from boulevard_core.model import Model
from boulevard_core.params import Interval, Loss, Params, Splitter, Structure, Variance
from boulevard_core.predictions import Predictions
from boulevard_core.tables import Table, prepare
from boulevard_core.tables.table import position_names
from boulevard_core.tables.target import read_target
from boulevard_core.tables.wording import Notes
from boulevard_core.training import train
from boulevard_core.workers import available_threads


def _table(X: Any, **array_checks: Any) -> Table:
    records = isinstance(X, list) and X and isinstance(X[0], dict)
    if not (records or type(X) is dict or hasattr(X, "columns")):
        X = check_array(X, dtype=None, ensure_all_finite=False, **array_checks)
    return Table.from_any(X)


def _cells(values: Any, n_rows: int) -> Any:
    """One number stands for all rows, as a `sample_weight` may."""
    return np.full(n_rows, values) if isinstance(values, Real) else values


def _warn(sentences: list[str]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, UserWarning, stacklevel=4)


class _Boulevard(InspectionMixin, BaseEstimator):
    def __init__(
        self,
        *,
        structure: Structure = "adaptive",
        splitter: Splitter = "random",
        learning_rate: float | None = None,
        subsample: float | None = None,
        n_estimators: int | None = None,
        max_depth: int | None = None,
        max_features: int | float | str | None = None,
        min_samples_leaf: int | float | None = None,
        loss: Loss | None = None,
        random_state: int | np.random.RandomState | None = 0,
        n_thresholds: int | None = None,
        symmetric: float | None = None,
        held_out_source: str | None = None,
        snapshot_iteration: int | None = None,
        snapshot_threshold: float | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.structure = structure
        self.splitter = splitter
        self.learning_rate = learning_rate
        self.subsample = subsample
        self.n_estimators = n_estimators
        self.max_depth = max_depth
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.loss = loss
        self.random_state = random_state
        self.n_thresholds = n_thresholds
        self.symmetric = symmetric
        self.held_out_source = held_out_source
        self.snapshot_iteration = snapshot_iteration
        self.snapshot_threshold = snapshot_threshold
        self.bounds = bounds
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """The model as its file, so that a pickle depends on no module but this one."""
        state = dict(super().__getstate__())
        state.pop("_savings", None)
        if "_model" in state:
            state["_model"] = modelfile.dumps(state["_model"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = type(self)().get_params() | state  # for arguments that are newer than the pickle
        model = state.pop("_model", None)
        super().__setstate__(state)
        if model is not None:
            self._adopt(modelfile.loads(model) if type(model) is bytes else rebuilt(model))

    def predict_interval(
        self,
        X: Any,
        *,
        level: float = 0.95,
        interval: Interval = "reproduction",
        variance: Variance = "calibrated",
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds of a `reproduction`, `confidence` or `prediction` interval."""
        return self._predict(X, level=level, intervals=[interval], variance=variance).intervals[
            interval
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file that `load` reads, and that the service exports."""
        check_is_fitted(self)
        Path(path).write_bytes(modelfile.dumps(self._model))

    def _threads(self) -> int:
        if self.n_jobs is None:
            return available_threads()
        return max(1, self.n_jobs if self.n_jobs > 0 else available_threads() + 1 + self.n_jobs)

    def _params(self, default_loss: Loss) -> Params:
        given = self.get_params() | {"loss": self.loss or default_loss}
        del given["n_jobs"], given["bounds"]
        if isinstance(self.random_state, np.random.RandomState):
            given["random_state"] = self.random_state.randint(2**31)
        return Params(**{k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()})

    def _fit(self, X: Any, y: Any, name: Any, params: Params, **roles: Any) -> Self:
        """`roles` are the values of `group`, `time` and `weight`, or None."""
        table = _table(X, ensure_min_samples=2)
        features, columns = table.names, {}
        for role, values in {"target": y, **roles}.items():
            if values is None:
                continue
            given = name if role == "target" else getattr(values, "name", None)
            column = given.strip() if isinstance(given, str) else ""
            column = column or ("y" if role == "target" else role)
            while column in table.names:
                column += "_"
            table, columns[role] = table.with_column(column, _cells(values, table.n_rows)), column
        dataset = prepare(
            table,
            columns["target"],
            features=features,
            group=columns.get("group"),
            time=columns.get("time"),
            weight=columns.get("weight"),
            bounds=self.bounds,
            two_class=params.loss == "log_loss",
        )
        self._adopt(train(dataset, params, threads=self._threads()))
        _warn(self.warnings_)
        return self

    def _adopt(self, model: Model) -> None:
        self._model, self._savings = model, None
        names = model.schema.names
        self.n_features_in_ = len(names)
        if names in (position_names(len(names)), list(map(str, range(len(names))))):
            self.__dict__.pop("feature_names_in_", None)
        else:
            self.feature_names_in_ = np.array(names, dtype=object)
        self.params_ = model.params.given()
        self.metrics_ = model.metrics.model_dump(exclude_none=True)
        self.diagnostics_ = model.diagnostics.model_dump()
        self.kernel_summary_ = model.kernel_summary.model_dump()
        support = model.schema.support
        self.bounds_ = (support.lower, support.upper) if support else (None, None)
        self.validation_ = model.validation and model.validation.model_dump()
        self.warnings_ = list(model.warnings)

    def _encode(self, X: Any) -> tuple[np.ndarray, list[str]]:
        check_is_fitted(self)
        table = _table(X, ensure_min_samples=0)
        if table.positional and table.n_rows and len(table.names) != self.n_features_in_:
            raise ValueError(
                f"X has {len(table.names)} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return self._model.schema.encode(table)

    def _predict(self, X: Any, **request: Any) -> Predictions:
        matrix, remarks = self._encode(X)
        predictions = self._model.predict(matrix, threads=self._threads(), **request)
        # Nearly every test set has a row out of range, so bare estimates stay quiet.
        asked = request["intervals"] or request.keys() & {"quantiles", "thresholds"}
        if asked and (sentences := remarks + predictions.warnings):
            _warn([" ".join(sentences)])
        return predictions


def _target(y: Any, estimator: BaseEstimator) -> np.ndarray:
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None"
        )
    y = column_or_1d(y, warn=True)
    if y.dtype.kind == "f" and not np.isfinite(y).all():
        raise ValueError("Input y contains NaN or infinity. Drop those rows first.")
    return y


class BoulevardRegressor(RegressorMixin, _Boulevard):
    """Boulevard regression with calibrated intervals.

    The arguments are the service's `params`; one that is None takes its default or is chosen from
    the data. `n_jobs` is the number of threads (None for all), and never changes a result.
    `bounds` are the least and the most that y can be; left out, they are inferred.
    After `fit`: `params_`, `metrics_`, `validation_`, `bounds_`, `diagnostics_`, `kernel_summary_`
    and `warnings_`.
    """

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, time: Any = None
    ) -> Self:
        """`sample_weight`, `groups` and `time` have a value for each row. None becomes a feature.

        With `groups`, metrics and intervals are for new groups; with `time`, for later rows.
        """
        name, params = getattr(y, "name", None), self._params("squared_error")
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


class BoulevardClassifier(ClassifierMixin, _Boulevard):
    """Two classes by `log_loss`. Intervals are for the probability of `classes_[1]`.

    The arguments and attributes are those of `BoulevardRegressor`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, time: Any = None
    ) -> Self:
        params, labels = self._params("log_loss"), _target(y, self)
        if params.loss != "log_loss":
            raise ValueError(f"A classifier's loss is 'log_loss', not {params.loss!r}.")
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
