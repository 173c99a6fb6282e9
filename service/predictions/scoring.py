"""The one path from rows to predictions. Every protocol is an adapter on `predict`."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from starlette.requests import Request

from boulevard_core.model import Model
from boulevard_core.predictions import Predictions
from boulevard_core.tables import Table
from boulevard_core.workers import available_threads, checkpoint
from service.lanes import Kind
from service.models.cache import Served
from service.models.finding import leased, stale_warnings
from service.predictions.schemas import PredictOptions
from service.predictions.together import score_soon
from service.web.costs import NUMBER_BYTES, Cost
from service.web.rows import Rows
from service.web.work import run

T = TypeVar("T")

# A cell of work is a value read or written, or so many trees passed.
TREES_A_CELL = 50
LOOP_CELLS, BATCH_CELLS, ORDINARY_CELLS = 5_000, 1_000_000, 10_000_000
BATCH_ROWS = 50_000
USUAL_CELL_BYTES = 4
FREE_NUMBERS = 20
# For one request. Several requests run side by side as well.
THREADS = min(4, available_threads())
_PARTICULARS = re.compile(r"'.*?'|[\d,]+")


class Part(NamedTuple):
    """The predictions for a table's rows from `start` on, and what reading the table warned of."""

    predictions: Predictions
    table: Table
    start: int
    warnings: list[str]


class Scoring:
    """Iterate over it once, for the predictions in batches of bounded size; there is at least one.

    `warnings` are complete after that.
    """

    def __init__(
        self, served: Served, options: PredictOptions, parts: Iterable[Part], cautions: list[str]
    ) -> None:
        """`cautions` are the warnings that are about the model, and not about the rows."""
        self.served = served
        self.options = options
        self._parts = parts
        self._cautions = cautions
        self._n_rows = 0
        # By kind of warning: its first text, the rows it was about, and whether others followed.
        self._warnings: dict[str, tuple[str, range, bool]] = {}

    def __iter__(self) -> Iterator[Predictions]:
        return (part.predictions for part in self._noted())

    def with_rows(self) -> Iterator[tuple[Table, Predictions]]:
        for batch, table, start, _ in self._noted():
            yield table.slice(start, start + len(batch.estimate)), batch

    def _noted(self) -> Iterator[Part]:
        for part in self._parts:
            span = range(part.table.first_row, part.table.first_row + part.table.n_rows)
            self._n_rows = span.stop
            for warning in (*part.warnings, *part.predictions.warnings):
                self._note(warning, span)
            yield part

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
        texts = list(self._cautions)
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


def cost_of(model: Model, options: PredictOptions) -> Cost:
    """Up to FREE_NUMBERS a row, quantiles and chances count by their size alone."""
    asked, what = len(options.quantiles) + len(options.thresholds), "this answer"
    steps = 0.0
    if asked:
        what = f"{asked:,} quantiles and chances each"
    if options.variance != "calibrated":
        what = f"variance '{options.variance}' with this model"
        steps = model.training.solve_work(model.ensemble, solved=options.variance == "exact")
    return Cost(what, options.n_numbers * NUMBER_BYTES, asked * (asked > FREE_NUMBERS), steps)


def _in_batches(
    model: Model, rows: Rows, batch_rows: int, question: dict[str, Any]
) -> Iterator[Part]:
    for table in rows.batches(model.schema, batch_rows):
        X, warnings = model.schema.encode(table)
        for start in range(0, len(X) or 1, batch_rows):
            checkpoint()
            batch = model.predict(X[start : start + batch_rows], threads=THREADS, **question)
            yield Part(batch, table, start, warnings)


def _lane(rows: Rows, model: Model, cells: float) -> Kind:
    if isinstance(rows.content, Table):
        n_rows = rows.content.n_rows
    else:  # A guess will do: it only chooses where to wait.
        n_rows = 1 + rows.size // (USUAL_CELL_BYTES * len(model.schema.features))
    if rows.cost.is_dear(n_rows):
        return "dear"
    return "batch" if rows.lane == "large" or n_rows * cells > ORDINARY_CELLS else "ordinary"


async def predict(
    request: Request,
    ref: str,
    rows: Rows,
    options: PredictOptions,
    render: Callable[[Scoring], T],
    lane: Kind | None = None,
) -> T:
    """Return `render(scoring)`, run on the event loop if the work is tiny, and else in a lane.

    `lane` is for a caller whose `render` is the greater part of the work.
    """
    served, lease = await leased(request, ref)
    model, question = served.model, options.question
    if options.adapt:
        question["adapt"] = lease.correction
    cautions = stale_warnings(request)
    if lease.drifted:
        cautions.append(_drift_warning(served, options.adapt))
    rows = rows.costing(cost_of(model, options))
    values = model.schema.width + options.n_numbers
    cells = values + len(model.ensemble.forest) / TREES_A_CELL

    def read() -> tuple[Table, tuple[np.ndarray, list[str]] | None]:
        table = rows.table(model.schema)
        is_tiny = (table.n_rows - 1) * cells <= LOOP_CELLS and not rows.cost.steps
        return table, model.schema.encode(table) if is_tiny else None

    if rows.quick and lane is None:
        table, encoded = read() if rows.small else await run(request, "quick", read)
        if encoded:
            X, warnings = encoded
            # A warning about blanks belongs to this request alone.
            alone = np.isnan(X).any()
            batch = model.predict(X, **question) if alone else await score_soon(served, X, question)
            return render(Scoring(served, options, [Part(batch, table, 0, warnings)], cautions))
        rows = replace(rows, content=table)
    parts = _in_batches(model, rows, max(1, min(BATCH_ROWS, BATCH_CELLS // values)), question)
    scoring = Scoring(served, options, parts, cautions)
    return await run(request, lane or _lane(rows, model, cells), render, scoring)
