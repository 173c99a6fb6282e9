"""A look at a table before training, to pick its target."""

from typing import Literal

import numpy as np
from fastapi import Request
from pydantic import BaseModel, Field

from boulevard_core.errors import InputError
from boulevard_core.tables import Column, Notes, infer
from service import examples
from service.web.access import Access
from service.web.openapi import problems, takes_table
from service.web.payload import Fields, TableData, read_payload
from service.web.routing import make_router
from service.web.rows import Rows
from service.web.work import run

SHOWN_ROWS = 5
SHOWN_CHARACTERS = 200
GUESSING_ROWS = 2_000

router = make_router(Access.FULL, "Tables")


class PreviewRequest(Fields):
    data: TableData


class ColumnGuess(BaseModel):
    name: str
    type: Literal["numeric", "categorical", "datetime"] = Field(
        description="A guess from a sample of the rows."
    )


class Preview(BaseModel):
    columns: list[ColumnGuess]
    n_rows: int
    rows: list[list[str]] = Field(description="The first few, as text.")
    notes: list[str] = Field(description="What was guessed in reading the file.")


@router.post(
    "/tables/preview",
    responses=problems(413, 415, 507),
    openapi_extra=takes_table(
        PreviewRequest, {"data": examples.FLATS}, examples.as_csv(examples.FLATS)
    ),
)
async def preview_table(request: Request) -> Preview:
    """Read a table as training would, and store nothing."""
    _, rows = await read_payload(request, PreviewRequest)
    return await run(request, rows.lane, _preview, rows)


def _preview(rows: Rows) -> Preview:
    table = rows.table()
    columns = [table.column(position) for position in range(len(table.names))]
    return Preview(
        columns=[_guess(column, column.name in table.categorical) for column in columns],
        n_rows=table.n_rows,
        rows=[
            [column.text(row)[:SHOWN_CHARACTERS] for column in columns]
            for row in range(min(SHOWN_ROWS, table.n_rows))
        ],
        notes=table.notes,
    )


def _guess(column: Column, declared: bool) -> ColumnGuess:
    sample = column.take(np.arange(0, len(column), 1 + len(column) // GUESSING_ROWS))
    try:
        return ColumnGuess(name=column.name, type=infer(sample, declared, Notes())[0].type)
    except InputError:  # Training will say what is wrong, if the column is used.
        return ColumnGuess(name=column.name, type="categorical")
