"""What a workbook says of itself, so that it can be handed on to someone who has not seen the
model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

_INTERVALS = {
    "prediction": "this one case should turn out in this range {level} of the time. Plan with this",
    "confidence": "the true {mean} for cases like this is in this range, with {level} confidence",
    "reproduction": "a model trained on fresh data should estimate in this range {level} of the "
    "time",
}
_FLAGS = {
    "out_of_range": "A value is outside what training saw. Do not rely on this row.",
    "unusual_combination": "These values did not occur together in training. Check them.",
    "unseen_category": "A category was not in training. Check its spelling.",
    "blank": "A value is missing.",
    "beyond_horizon": "The row is further ahead than the model was checked.",
    "new_series": "The model has no past of this series.",
}


class Legend(NamedTuple):
    formats: dict[str, str | None]
    """Each column of results, with its number format if it holds numbers."""
    sections: dict[str, list[tuple[str, str]]]


def legend_of(
    ref: str,
    target: str,
    classes: Sequence[str] | None,
    level: float,
    columns: Mapping[str, Any],
    warnings: Sequence[str],
) -> Legend:
    """`columns` may begin with the table's own, before `estimate`."""
    names, percent = [*columns][[*columns].index("estimate") :], f"{100 * level:.10g}%"
    amount = "0.0%" if classes else _amount_format(columns["estimate"], columns["std_error"])
    formats = {
        name: None if name in ("class", "prediction_set", "flags")
        else "0.0%" if name.startswith("above_") else amount
        for name in names
    }  # fmt: skip
    about = [("Model", ref), ("Predicts", target), ("Level of the intervals", percent)]
    about.append(("Rounding", "The results are shown rounded. The cells keep every digit."))
    sections = {
        "These estimates": about,
        "Columns": [(name, _meaning(name, target, classes, percent)) for name in names],
        "Flags": [*_FLAGS.items()] * ("flags" in names),
        "Warnings": [("", text) for text in warnings],
    }
    return Legend(formats, {title: lines for title, lines in sections.items() if lines})


def _amount_format(estimates: Any, errors: Any) -> str | None:
    """To about two digits of a usual standard error. Further ones would be noise."""
    if not len(estimates):
        return None
    error = float(np.median(np.asarray(errors)) or np.abs(np.asarray(estimates)).max() / 100 or 1)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"#,##0.{'0' * decimals}".rstrip(".") if decimals <= 8 and error < 1e12 else "0.000E+00"


def _meaning(name: str, target: str, classes: Sequence[str] | None, level: str) -> str:
    estimate = f"The estimated {target}: the average for cases like this."
    if classes:
        label = classes[1] if len(classes) == 2 else "the one in the column class"
        estimate = f"The probability that {target} is {label}."
    plain = {
        "estimate": estimate,
        "std_error": "How much the estimate would vary from one training sample to another.",
        "class": f"The most likely {target}.",
        "prediction_set": f"Classes that hold the true one for {level} of rows, with | between.",
        "flags": "What is doubtful about the row, if anything. The codes are listed below.",
    }
    kind, _, rest = name.partition("_")
    if name in plain:
        return plain[name]
    if kind in _INTERVALS:
        text = _INTERVALS[kind].format(level=level, mean="probability" if classes else "average")
        return f"The {rest} end of the {kind} interval: {text}."
    if kind == "quantile":
        return f"{100 * float(rest):.10g}% of cases like this should come to no more."
    if kind == "above":
        return f"The chance that this case comes to more than {rest}."
    return f"The probability that {target} is {rest}."
