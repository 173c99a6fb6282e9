"""scikit-learn estimators, on the same path from table to model as the service."""

import os
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from boulevard_core import modelfile
from boulevard_core._release1 import rebuilt
from boulevard_core.model import Model, Predictions
from boulevard_core.params import Interval, Loss, Params, Splitter, Structure, Variance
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


def _warn(sentences: list[str]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, UserWarning, stacklevel=4)


class _Boulevard(BaseEstimator):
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
        held_out_source: str | None = None,
        snapshot_iteration: int | None = None,
        snapshot_threshold: float | None = None,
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
        self.held_out_source = held_out_source
        self.snapshot_iteration = snapshot_iteration
        self.snapshot_threshold = snapshot_threshold
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """The model as its file, so that a pickle depends on no module but this one."""
        state = dict(super().__getstate__())
        if "_model" in state:
            state["_model"] = modelfile.dumps(state["_model"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = type(self)().get_params() | state  # for arguments that are newer than the pickle
        if (model := state.get("_model")) is not None:
            state["_model"] = modelfile.loads(model) if type(model) is bytes else rebuilt(model)
        super().__setstate__(state)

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
        del given["n_jobs"]
        if isinstance(self.random_state, np.random.RandomState):
            given["random_state"] = self.random_state.randint(2**31)
        return Params(**{k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()})

    def _fit(self, X: Any, y: Any, name: Any, params: Params) -> Self:
        table = _table(X, ensure_min_samples=2)
        target = name if isinstance(name, str) and name.strip() else "y"
        while target in table.names:
            target += "_"
        dataset = prepare(
            table.with_column(target, y),
            target,
            features=table.names,
            two_class=params.loss == "log_loss",
        )
        self._adopt(train(dataset, params, threads=self._threads()))
        _warn(self.warnings_)
        return self

    def _adopt(self, model: Model) -> None:
        self._model = model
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
        self.warnings_ = list(model.warnings)

    def _predict(self, X: Any, **request: Any) -> Predictions:
        check_is_fitted(self)
        table = _table(X, ensure_min_samples=0)
        if table.positional and table.n_rows and len(table.names) != self.n_features_in_:
            raise ValueError(
                f"X has {len(table.names)} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        matrix, remarks = self._model.schema.encode(table)
        predictions = self._model.predict(matrix, threads=self._threads(), **request)
        # Nearly every test set has a row out of range, so bare estimates stay quiet.
        if request["intervals"]:
            _warn(remarks + predictions.warnings)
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
    After `fit`: `params_`, `metrics_`, `diagnostics_`, `kernel_summary_` and `warnings_`.
    """

    def fit(self, X: Any, y: Any) -> Self:
        return self._fit(
            X, _target(y, self), getattr(y, "name", None), self._params("squared_error")
        )

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The estimates, and with `return_std` their standard errors over training samples."""
        predictions = self._predict(X, intervals=[])
        return (predictions.estimate, predictions.std_error) if return_std else predictions.estimate


class BoulevardClassifier(ClassifierMixin, _Boulevard):
    """Two classes by `log_loss`. Intervals are for the probability of `classes_[1]`.

    The arguments and attributes are those of `BoulevardRegressor`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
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
        self._fit(X, labels, getattr(y, "name", None), params)
        # The schema's order can differ from numpy's, as for "10" and "9".
        column = Table.from_json({"y": classes.tolist()}).column(0)
        codes = read_target(column, self._model.schema.classes, Notes())
        self.classes_ = classes[np.argsort(codes)]
        return self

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
        estimator = BoulevardRegressor(**model.params.given())
    else:
        estimator = BoulevardClassifier(**model.params.given())
        estimator.classes_ = _typed(model.schema.classes)
    estimator._adopt(model)
    return estimator
