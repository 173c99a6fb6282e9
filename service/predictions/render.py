"""The native answers, in JSON and CSV.

All rows are scored before the first byte is sent, so a bad last row still gets its 422. A long
answer waits in a temporary file.
"""

import json
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any
from urllib.parse import quote

import numpy as np
from starlette.responses import Response, StreamingResponse

from boulevard_core.predictions import Predictions
from service.files import write_csv
from service.predictions.scoring import Scoring
from service.settings import MB
from service.web.responses import dumps

HELD_BYTES = 16 * MB
HEADER_WARNINGS = 5


def as_json(scoring: Scoring) -> Response:
    def pieces() -> Iterator[bytes]:
        options = scoring.options
        head = {"model": scoring.served.identity, "level": options.level}
        yield dumps(head | {"variance": options.variance})[:-1] + b',"predictions":['
        separator = b""
        for batch in scoring:
            if len(batch.estimate):
                yield separator + dumps(records(batch))[1:-1]
                separator = b","
        yield b'],"warnings":' + dumps(scoring.warnings) + b"}"

    return respond(pieces(), "application/json")


def as_csv(scoring: Scoring) -> Response:
    pieces = (write_csv(batch.columns(), header=not i) for i, batch in enumerate(scoring))
    return with_headers(respond(pieces, "text/csv"), scoring)


def with_headers(response: Response, scoring: Scoring) -> Response:
    """What a file has no place for: the model, and the warnings."""
    served = scoring.served
    response.headers["Boulevard-Model"] = f"{quote(served.name)}@{served.version}"
    if warnings := scoring.warnings:
        shown = [warning[:400] for warning in warnings[:HEADER_WARNINGS]]
        response.headers["Boulevard-Warnings"] = json.dumps(shown).replace("\x7f", r"\u007f")
    return response


def records(batch: Predictions) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [
        {"estimate": estimate, "std_error": error}
        for estimate, error in zip(batch.estimate.tolist(), batch.std_error.tolist(), strict=True)
    ]
    for name, (lowers, uppers) in batch.intervals.items():
        key = f"{name}_interval"
        for row, lower, upper in zip(rows, lowers.tolist(), uppers.tolist(), strict=True):
            row[key] = {"lower": lower, "upper": upper}
    for key, asked in [("quantiles", batch.quantiles), ("probability_above", batch.above)]:
        if asked:
            lists = np.column_stack([values for _, values in asked]).tolist()
            for row, values in zip(rows, lists, strict=True):
                row[key] = values
    return rows


def respond(pieces: Iterable[bytes], media_type: str) -> Response:
    """A response of these pieces, in bounded memory."""
    pieces = iter(pieces)
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        size += len(piece)
        if size > HELD_BYTES:
            break
    else:
        return Response(b"".join(held), media_type=media_type)
    file = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        file.writelines(held)
        file.writelines(pieces)
        file.flush()
    except BaseException:
        file.close()
        raise
    headers = {"Content-Length": str(file.tell())}
    return StreamingResponse(_drain(file), media_type=media_type, headers=headers)


def _drain(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(MB):
            yield chunk
