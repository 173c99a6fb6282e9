"""What a user can say about a file, when the reader cannot tell or guesses wrongly."""

import codecs
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from boulevard_core.tables import DateOrder

# In a URL or a shell these characters are awkward to type.
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7"}


def is_text_encoding(name: str) -> bool:
    try:
        b"    ".decode(name, "ignore")
        return codecs.lookup(name).name not in _NOT_FOR_FILES
    except (LookupError, ValueError):
        return False


class ReadOptions(BaseModel):
    """Each is guessed if it is left out."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    sheet: str | None = Field(
        None, description="A workbook's sheet: its name, or its place counted from 1."
    )
    encoding: str | None = Field(None, description="A text encoding, such as utf-8 or cp1250.")
    delimiter: str | None = Field(
        None,
        description="One character, or comma, semicolon, tab, pipe or space (any run of them).",
    )
    header: bool | None = Field(None, description="Whether the table starts with column names.")
    skip_rows: int | None = Field(
        None, ge=0, le=1000, description="The number of lines above the table, empty ones included."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_order: DateOrder | None = Field(None, description="How to read 01/02/2024.")

    @field_validator("sheet", mode="before")
    @classmethod
    def _number_as_text(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is not None and not is_text_encoding(name):
            raise ValueError("this is not a known text encoding; try utf-8, utf-16 or cp1252")
        return name

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, given: str | None) -> str | None:
        if given is None:
            return None
        delimiter = DELIMITER_NAMES.get(given.lower(), given.replace("\\t", "\t"))
        if len(delimiter) != 1 or delimiter in '"\r\n\0' or not delimiter.isascii():
            raise ValueError(f"give one character, or one of {', '.join(DELIMITER_NAMES)}")
        return delimiter
