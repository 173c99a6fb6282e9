"""The one path from rows to predictions. Every protocol is an adapter on `predict`."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from starlette.requests import Request

from boulevard_core.model import Model, Predictions
from service.context import context_of
from service.errors import check_limit
from service.models.cache import Served
from service.predictions.schemas import PredictOptions
from service.settings import Settings
from service.web.payload import Rows

T = TypeVar("T")

BATCH_CELLS = 1_000_000
BATCH_ROWS = 50_000
# From this many rows on, a second thread gains more than it takes to start.
ROWS_FOR_THREADS = 2_000
_PARTICULARS = re.compile(r"'.*?'|[\d,]+")


@dataclass
class Scoring:
    """Iterate over it once, for the predictions in batches of bounded size; there is at least one.

    `warnings` are complete after that.
    """

    served: Served
    rows: Rows
    options: PredictOptions
    _n_rows: int = 0
    # By kind of warning: its first text, the rows that it was about, and whether others followed.
    _warnings: dict[str, tuple[str, range, bool]] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Predictions]:
        model, options = self.served.model, self.options
        batch_rows = max(1, min(BATCH_ROWS, BATCH_CELLS // model.schema.width))
        for table in self.rows.batches(model.schema, batch_rows):
            X, warnings = model.schema.encode(table)
            span = range(self._n_rows, self._n_rows + len(X))
            self._n_rows = span.stop
            if options.variance != "calibrated":
                check_solve(
                    self.rows.settings, model, self._n_rows, f"Variance '{options.variance}'"
                )
            for start in range(0, len(X) or 1, batch_rows):
                batch = model.predict(
                    X[start : start + batch_rows],
                    level=options.level,
                    intervals=options.intervals,
                    variance=options.variance,
                    threads=2 if len(X) >= ROWS_FOR_THREADS else 1,
                )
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
        texts = []
        for text, rows, again in self._warnings.values():
            if len(rows) < self._n_rows and f"of {len(rows):,} row" in text:
                later = " Later rows are affected too." if again else ""
                text = f"In rows {rows[0]:,} to {rows[-1]:,}: {text}{later}"
            texts.append(text)
        return texts


def check_solve(settings: Settings, model: Model, n_rows: int, what: str) -> None:
    cause = f"{what} would take {{}} steps for {n_rows:,} rows of this model. Send fewer at a time."
    check_limit(settings, "max_solve_work", model.solve_work(n_rows), cause)


async def predict(
    request: Request,
    ref: str,
    rows: Rows,
    options: PredictOptions,
    render: Callable[[Scoring], T],
) -> T:
    """Return `render(scoring)`, run on the event loop if the work is tiny, else on a thread."""
    context = context_of(request)
    scoring = Scoring(await context.cache.get(ref), rows, options)
    if rows.small and options.variance == "calibrated":
        return render(scoring)
    return await context.run(render, scoring)
