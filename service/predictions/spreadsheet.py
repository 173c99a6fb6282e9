"""A table sent back with its predictions beside it, as a file for a spreadsheet."""

import codecs
from dataclasses import replace
from itertools import chain
from typing import Literal

import numpy as np
from fastapi import Request, Response
from pydantic import Field

from service import examples
from service.context import context_of
from service.files import workbook
from service.files.output import Columns, beside, csv_pieces
from service.models.schemas import Ref
from service.predictions.render import respond, with_headers
from service.predictions.schemas import ModelPredictRequest
from service.predictions.scoring import Scoring, predict
from service.web.access import Access
from service.web.openapi import problems, takes_table
from service.web.payload import read_payload
from service.web.routing import make_router

router = make_router(Access.PREDICT, "Predictions", responses=problems(404, 409, 413, 415, 507))
_FILE = {"schema": {"type": "string", "format": "binary"}}


class SpreadsheetRequest(ModelPredictRequest):
    format: Literal["xlsx", "csv"] = Field(
        "xlsx", description="Only in a workbook does Excel keep text such as 007."
    )


@router.post(
    "/models/{ref}/spreadsheet",
    response_class=Response,
    responses={200: {"content": {workbook.MEDIA_TYPE: _FILE, "text/csv": _FILE}}},
    openapi_extra=takes_table(
        SpreadsheetRequest, {"data": [examples.PATIENT]}, examples.as_csv([examples.PATIENT])
    ),
)
async def predict_spreadsheet(request: Request, ref: Ref) -> Response:
    """The table's own columns, then those of `/predict`'s CSV, with the same headers."""
    context = context_of(request)
    fields, rows = await read_payload(request, SpreadsheetRequest)
    served = await context.cache.get(ref)
    table = await context.run(rows.table, served.model.schema, large=rows.large)
    if fields.format == "xlsx":  # before the work of predicting
        workbook.check_fits(table.n_rows, len(table.names))
    scoring, results = await predict(request, served.id, replace(rows, content=table), fields, _all)

    def write() -> Response:
        columns = beside(table, results)
        if fields.format == "csv":
            # Without the mark, Excel reads a CSV in the system's legacy encoding.
            return respond(chain([codecs.BOM_UTF8], csv_pieces(columns)), "text/csv")
        content = workbook.write_workbook(columns, table.conventions.usual_decimal)
        return Response(content, media_type=workbook.MEDIA_TYPE)

    response = with_headers(await context.run(write, large=rows.large), scoring)
    response.headers["Content-Disposition"] = f'attachment; filename="estimates.{fields.format}"'
    return response


def _all(scoring: Scoring) -> tuple[Scoring, Columns]:
    batches = [batch.columns() for batch in scoring]
    return scoring, {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}
