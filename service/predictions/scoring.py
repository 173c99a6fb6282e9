"""The one path from rows to predictions. Every protocol is an adapter on `predict`."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from starlette.requests import Request

from boulevard_core.model import Model
from boulevard_core.predictions import Predictions
from boulevard_core.workers import available_threads
from service.context import context_of
from service.errors import check_limit
from service.models.cache import Served
from service.predictions.schemas import PredictOptions
from service.predictions.together import score_soon
from service.settings import Settings
from service.web.payload import Rows

T = TypeVar("T")
# Predictions, the warnings of the rows that were read with them, and those rows' numbers.
Part = tuple[Predictions, list[str], range]

BATCH_CELLS = 1_000_000
BATCH_ROWS = 50_000
FREE_NUMBERS = 20
# For one request. Several requests run side by side as well.
THREADS = min(4, available_threads())
_PARTICULARS = re.compile(r"'.*?'|[\d,]+")


class Scoring:
    """Iterate over it once, for the predictions in batches of bounded size; there is at least one.

    `warnings` are complete after that.
    """

    def __init__(
        self, served: Served, options: PredictOptions, parts: Iterable[Part], drifted: bool
    ) -> None:
        self.served = served
        self.options = options
        self._parts = parts
        self._drifted = drifted
        self._n_rows = 0
        # By kind of warning: its first text, the rows it was about, and whether others followed.
        self._warnings: dict[str, tuple[str, range, bool]] = {}

    def __iter__(self) -> Iterator[Predictions]:
        for batch, warnings, span in self._parts:
            self._n_rows = span.stop
            for warning in (*warnings, *batch.warnings):
                self._note(warning, span)
            yield batch

    def _note(self, warning: str, span: range) -> None:
        """Keep one warning of each kind, however many batches give it."""
        kind = _PARTICULARS.sub("", warning)[:40]
        first, rows, _ = self._warnings.setdefault(kind, (warning, span, False))
        if span != rows:
            self._warnings[kind] = (first, rows, True)
        elif warning != first:
            self._warnings[warning] = (warning, span, False)

    @property
    def warnings(self) -> list[str]:
        texts = [_drift_warning(self.served, self.options.adapt)] if self._drifted else []
        for text, rows, again in self._warnings.values():
            if len(rows) < self._n_rows and f"of {len(rows):,} row" in text:
                later = " Later rows are affected too." if again else ""
                text = f"In rows {rows[0]:,} to {rows[-1]:,}: {text}{later}"
            texts.append(text)
        return texts


def _drift_warning(served: Served, adapted: bool) -> str:
    ref = f"{served.name}@{served.version}"
    if served.model.distribution is None:
        cure = "Train it again on recent rows; it cannot adapt."
    elif adapted:
        cure = (
            "Its prediction intervals, quantiles and chances are adapted, but not its estimates. "
            "Train it again on recent rows."
        )
    else:
        cure = "Ask with `adapt` for intervals that follow them, or train it again on recent rows."
    return f"{ref} has drifted: its outcomes are further off than it expects. {cure}"


def _in_batches(
    model: Model, rows: Rows, options: PredictOptions, question: dict[str, Any]
) -> Iterator[Part]:
    cells = model.schema.width + len(options.quantiles) + len(options.thresholds)
    batch_rows = max(1, min(BATCH_ROWS, BATCH_CELLS // cells))
    span = range(0)
    for table in rows.batches(model.schema, batch_rows):
        X, warnings = model.schema.encode(table)
        span = range(span.stop, span.stop + len(X))
        _check_answer(rows.settings, options, span.stop)
        if options.variance != "calibrated":
            what, solved = f"Variance '{options.variance}'", options.variance == "exact"
            check_solve(rows.settings, model, span.stop, what, solved=solved)
        for start in range(0, len(X) or 1, batch_rows):
            batch = model.predict(X[start : start + batch_rows], threads=THREADS, **question)
            yield batch, warnings, span


def _check_answer(settings: Settings, options: PredictOptions, n_rows: int) -> None:
    """Up to FREE_NUMBERS a row, the limit on rows is what bounds an answer."""
    if (asked := len(options.quantiles) + len(options.thresholds)) > FREE_NUMBERS:
        cause = "The answer would list {} quantiles and chances. Send fewer rows, or ask for fewer."
        check_limit(settings, "max_answer_items", asked * n_rows, cause)


def check_solve(settings: Settings, model: Model, n_rows: int, what: str, *, solved: bool) -> None:
    cause = f"{what} would take {{}} steps for {n_rows:,} rows of this model. Send fewer at a time."
    work = n_rows * model.training.solve_work(model.ensemble, solved=solved)
    check_limit(settings, "max_solve_work", work, cause)


async def predict(
    request: Request,
    ref: str,
    rows: Rows,
    options: PredictOptions,
    render: Callable[[Scoring], T],
) -> T:
    """Return `render(scoring)`, run on the event loop if the work is tiny, else on a thread."""
    context = context_of(request)
    served, lease = await context.cache.leased(ref)
    question = options.question
    if options.adapt:
        question["adapt"] = lease.correction
    if not rows.small or options.variance != "calibrated":
        parts = _in_batches(served.model, rows, options, question)
        return await context.run(render, Scoring(served, options, parts, lease.drifted))
    X, warnings = served.model.schema.encode(rows.table())
    if not np.isnan(X).any():
        batch = await score_soon(served, X, question)
    else:  # A warning about blanks belongs to this request alone.
        batch = served.model.predict(X, **question)
    return render(Scoring(served, options, [(batch, warnings, range(len(X)))], lease.drifted))
