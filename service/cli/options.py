"""The flags that the commands for using a server share."""

import json
from contextlib import suppress
from enum import StrEnum
from typing import Annotated, Any

import typer

_SERVER = "Server"
_READING = "Reading the file (each is guessed if left out)"


class Mark(StrEnum):
    point = "."
    comma = ","


class Order(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


def _reading(help_text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel=_READING, **more)


Ref = Annotated[str, typer.Argument(metavar="MODEL", help="A name, name@version or id.")]
File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="CSV or other text, Excel, Parquet or JSON Lines; - is standard input."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Write JSON, for scripts.")]
Url = Annotated[
    str | None,
    typer.Option(envvar="BOULEVARD_URL", help="By default, this machine.", rich_help_panel=_SERVER),
]
ApiKey = Annotated[
    str | None,
    typer.Option(envvar="BOULEVARD_API_KEY", help="If it needs one.", rich_help_panel=_SERVER),
]

Sheet = Annotated[str | None, _reading("A workbook's sheet: its name, or its place from 1.")]
Encoding = Annotated[str | None, _reading("Such as utf-8 or cp1250.")]
Delimiter = Annotated[str | None, _reading("A character, or comma, semicolon, tab, pipe, space.")]
Header = Annotated[
    bool | None, _reading("Whether it starts with column names.", "--header/--no-header")
]
SkipRows = Annotated[int | None, _reading("The number of lines above the table.", min=0)]
Decimal = Annotated[Mark | None, _reading("The decimal mark.")]
DateOrder = Annotated[Order | None, _reading("How to read 01/02/2024.")]

_READ_OPTIONS = ("sheet", "encoding", "delimiter", "header", "skip_rows", "decimal", "date_order")


def read_options(context: typer.Context) -> dict[str, Any]:
    """Those that were given, under the API's names."""
    given = {name: context.params[name] for name in _READ_OPTIONS}
    return {
        name: str(value) if isinstance(value, str) else value
        for name, value in given.items()
        if value is not None
    }


def as_list(text: str | None) -> list[Any]:
    """Comma-separated, or a JSON list for names that hold a comma, as in the API's forms."""
    if text and text.startswith("["):
        with suppress(ValueError):
            return json.loads(text)
    return [item.strip() for item in (text or "").split(",") if item.strip()]
