"""A request's headers as a plain dict: Starlette's searches a list for each name."""

from starlette.requests import Request
from starlette.types import Scope


def decode(scope: Scope) -> dict[str, str]:
    """Names are in lower case. Of a repeated header, the last counts."""
    return {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]}


def headers_of(request: Request) -> dict[str, str]:
    return request.scope["header_values"]
