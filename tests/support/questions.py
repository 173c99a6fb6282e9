"""Every question that a model can be asked, through the estimators and through HTTP.

Only public interfaces are used, so that any release can be asked. Each answer is plain JSON under
the name of its question. A question that does not apply is answered by its refusal's code.
"""

import warnings
from collections.abc import Callable
from typing import Any

import httpx
import numpy as np

from boulevard_core import BoulevardClassifier, BoulevardRegressor, InputError
from tests.support.kinds import Case, Rows

INTERVALS = ["reproduction", "confidence", "prediction"]
QUANTILES = [0.01, 0.3, 0.5, 0.9]
ATTRIBUTES = ["params_", "metrics_", "validation_", "bounds_", "baseline_", "warnings_"]
Estimator = BoulevardRegressor | BoulevardClassifier


def ask_estimator(model: Estimator, case: Case) -> dict[str, Any]:
    """The answer of each public method and attribute, with the warnings that it gave."""
    rows, later, base = case.rows, case.later, case.rows[:1]
    questions: dict[str, Callable[[], Any]] = {
        "attributes": lambda: {name: getattr(model, name) for name in ATTRIBUTES},
        "diagnostics": lambda: model.diagnostics_,
        "kernel": lambda: model.kernel_summary_,
        "flags": lambda: model.predict_flags(rows),
        "score": lambda: model.score(later, [row["y"] for row in later]),
        "explain": lambda: model.explain(rows, level=0.8),
        "contrast": lambda: model.contrast(rows, base, level=0.8),
        "effect": lambda: model.effect(0, level=0.8, points=4),
        "feature_importances": lambda: model.feature_importances_,
        "importance": lambda: model.importance(level=0.8),
        "joint_importance": lambda: model.joint_importance(level=0.8),
        "total": lambda: model.total(later, level=0.8, by=_segmenting_column(case)),
    }
    for interval in INTERVALS:
        questions[f"interval_{interval}"] = lambda interval=interval: model.predict_interval(
            rows, level=0.8, interval=interval
        )
    for variance in ("bound", "exact"):
        questions[f"variance_{variance}"] = lambda variance=variance: model.predict_interval(
            rows[:2], variance=variance
        )
    if isinstance(model, BoulevardClassifier):
        questions |= {
            "predict": lambda: model.predict(rows),
            "probabilities": lambda: (model.classes_, model.predict_proba(rows)),
            "sets": lambda: model.predict_set(rows, level=0.8),
            "explain_class": lambda: model.explain(base, class_=model.classes_[0]),
        }
    else:
        questions |= {
            "predict": lambda: model.predict(rows, return_std=True),
            "quantiles": lambda: model.predict_quantiles(rows, QUANTILES),
            "thresholds": lambda: model.predict_exceedance(rows, _thresholds(case)),
            "forecast": lambda: model.forecast(2, intervals=INTERVALS, quantiles=[0.3]),
        }
    return {name: _answer_of(question) for name, question in questions.items()}


def _answer_of(question: Callable[[], Any]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = plain(question())
        except InputError as refusal:
            return {"refused": refusal.code}
    said = [str(each.message) for each in caught if each.category is UserWarning]
    return {"value": found, "warnings": said}


def plain(value: Any) -> Any:
    """The value with dicts and lists in the place of arrays, tuples and results."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def post_first_outcomes(http: httpx.Client, name: str, case: Case) -> None:
    """Give version 1 the monitor that `ask_service` expects to find."""
    first = case.later[: len(case.later) // 2]
    http.post(f"/models/{name}@1/outcomes", json={"data": first}).raise_for_status()


def ask_service(http: httpx.Client, name: str, case: Case) -> dict[str, Any]:
    """The answer of each route about version 1 of a model, which is compared with version 2.

    It posts and deletes outcomes, so a model can be asked only once.
    """

    def get(route: str, **query: Any) -> Any:
        return _body(http.get(f"/models/{name}@1{route}", params=query))

    def post(route: str, **fields: Any) -> Any:
        return _body(http.post(f"/models/{name}@1{route}", json=fields))

    rows, later, by = case.rows, case.later, _segmenting_column(case)
    spread = {"quantiles": QUANTILES, "thresholds": _thresholds(case)}
    model = get("")
    found = {
        "model": model,
        "predict": post("/predict", data=rows, intervals=INTERVALS, flags=True),
        "predict_level": post("/predict", data=rows, intervals=INTERVALS, level=0.5),
        "predict_batch": post("/predict", data=later)["warnings"],
        "predict_shifted_batch": post("/predict", data=_shifted(later))["warnings"],
        "distribution": post("/predict", data=rows, **spread),
        "explain": post("/explain", data=rows),
        "contrast": post("/contrast", data=rows, baseline=rows[:1]),
        "contrast_pairs": post("/contrast", data=rows, baseline=rows[::-1]),
        "importance": get("/importance"),
        "influence": post("/influence", data=rows[:4], top=3),
        "example": get("/example"),
        "total": post("/total", data=later, by=by),
        "total_doubtful": post("/total", data=rows, statistic="mean", level=0.8),
        "total_by_last": post("/total", data=later, by=model["features"][-1]["name"]),
        "total_of_many": post("/total", data=_many(later), by="amount"),
        "total_of_unseen": post("/total", data=_unseen(later)),
        "total_without_roles": post("/total", data=_without_roles(later, case)),
        "forecast": post("/forecast", intervals=INTERVALS, quantiles=[0.3], flags=True),
        "history": get("/history", periods=12),
        "evaluate": post("/evaluate", data=later, by=by),
        "evaluate_by_first": post("/evaluate", data=later, by=model["features"][0]["name"]),
        "compare": post("/compare", other=f"{name}@2", data=later, top=3),
        "compare_without_target": post("/compare", other=f"{name}@2", data=rows, top=3),
        "compare_few": post("/compare", other=f"{name}@2", data=later[:8], top=1),
        "compare_seen": post("/compare", other=f"{name}@2", data=case.seen, top=1),
        "compare_without_roles": post(
            "/compare", other=f"{name}@2", data=_without_roles(later, case), top=1
        ),
        "diagnostics": get("/diagnostics"),
        "kernel": get("/kernel"),
        "kernel_matrix": get("/kernel/matrix"),
    }
    if "matrix" in found["kernel_matrix"]:
        found["kernel_matrix"] = found["kernel_matrix"]["matrix"][0]
    for variance in ("bound", "exact"):
        found[f"variance_{variance}"] = post(
            "/predict", data=rows[:2], intervals=INTERVALS[:2], variance=variance
        )
    if "series" in case.fields:
        labels = [rows[0][column] for column in case.fields["series"]]
        found["history_of_one"] = get("/history", series=labels, periods=3)
    for feature in model["features"][:7]:
        found[f"effect_{feature['name']}"] = get(f"/effects/{feature['name']}", points=5)
    if model["classes"]:
        label = {"class": model["classes"][0]}
        found["explain_class"] = post("/explain", data=rows[:2], **label)
        found["contrast_class"] = post("/contrast", data=rows[:2], baseline=rows[2:3], **label)
        found["effect_class"] = get("/effects/a", points=3, **label)
        found["total_class"] = post("/total", data=later, **label)

    adapted = {"data": rows, "intervals": ["prediction"], "adapt": True}
    if not model["classes"]:
        adapted |= spread
    found["monitor"] = get("/monitor")
    found["adapted"] = post("/predict", **adapted)
    found["more_outcomes"] = post("/outcomes", data=later[len(later) // 2 :])
    found["drifted_outcomes"] = post("/outcomes", data=_drifted(later))
    found["drifted_adapted"] = post("/predict", **adapted)
    found["drifted_forecast"] = post("/forecast", periods=1, intervals=["prediction"], adapt=True)
    http.delete(f"/models/{name}@1/outcomes").raise_for_status()
    found["fresh_outcomes"] = post("/outcomes", data=_without_roles(later[:40], case))
    found["seen_outcomes"] = post("/outcomes", data=case.seen)
    return found


def _body(response: httpx.Response) -> Any:
    body = response.json()
    if response.is_success:
        return _without_ids_and_clocks(body)
    return {"refused": body["code"], "status": response.status_code}


def _without_ids_and_clocks(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_ids_and_clocks(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: _without_ids_and_clocks(item)
        for key, item in value.items()
        if key != "id" and not key.endswith("_at")
    }


def _segmenting_column(case: Case) -> str:
    return next(name for name in ("shop", "colour", "month") if name in case.rows[0])


def _thresholds(case: Case) -> list[float]:
    """A low, a middling and the highest of the later targets. Classes have none to choose from."""
    targets = sorted(row["y"] for row in case.later)
    if isinstance(targets[0], str):
        return [0.5]
    return [targets[len(targets) // 10], targets[len(targets) // 2], targets[-1]]


def _shifted(rows: Rows) -> Rows:
    """A batch in which a column has changed its unit and another is blank throughout."""
    return [row | {"b": 100 * (row.get("b") or 0), "colour": None} for row in rows]


def _many(rows: Rows) -> Rows:
    """More rows than a total looks at one by one, with a column that the model does not know."""
    return [rows[i % len(rows)] | {"amount": i / 7} for i in range(3100)]


def _unseen(rows: Rows) -> Rows:
    """The rows, with one of two new labels in each column of categories that tables have."""
    names = [name for name in ("shop", "colour", "town") if name in rows[0]]
    return [row | dict.fromkeys(names, f"new {i % 2}") for i, row in enumerate(rows)]


def _without_roles(rows: Rows, case: Case) -> Rows:
    left_out = case.fields.get("group"), case.fields.get("weight")
    return [{name: cell for name, cell in row.items() if name not in left_out} for row in rows]


def _drifted(rows: Rows) -> Rows:
    """The rows with one another's targets, which no model predicts."""
    targets = [row["y"] for row in reversed(rows)]
    return [row | {"y": y} for row, y in zip(rows, targets, strict=True)]
