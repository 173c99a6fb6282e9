"""Answers in strict JSON."""

import json
from typing import Any

import orjson
from pydantic import BaseModel
from starlette.responses import JSONResponse


def dumps(content: Any) -> bytes:
    """NaN and infinities become null."""
    try:
        return orjson.dumps(content, default=BaseModel.model_dump, option=orjson.OPT_UTC_Z)
    except TypeError:
        # orjson refuses half a surrogate pair, which an error may quote from the request.
        return json.dumps(content, default=str, allow_nan=False).encode()


class JsonResponse(JSONResponse):
    def render(self, content: Any) -> bytes:
        return dumps(content)
