"""One Open Inference request, from its body to its answer."""

from functools import partial
from typing import Any, get_args

import numpy as np
import orjson
from fastapi import Request, Response

from service.context import context_of
from service.errors import check_limit
from service.files import parse_json
from service.predictions.scoring import Scoring, predict
from service.protocols import common
from service.protocols.tensors import to_table
from service.protocols.v2_schemas import InferRequest, OutputName, RequestedOutput
from service.settings import MB
from service.web import body
from service.web.payload import Rows

JSON_LENGTH = "Inference-Header-Content-Length"
# What Triton's and MLServer's clients add by themselves.
_TRANSPORT = {"binary_data_output", "priority", "timeout", "content_type", "headers"}


async def infer(request: Request, ref: str) -> Response:
    context = context_of(request)
    settings = context.settings
    upload = await body.receive(request)
    check_limit(settings, "max_json_mb", upload.size / MB, "The body is {} MB. Send fewer rows.")
    json_length = _json_length(request, upload.size)
    schema = (await context.cache.get(ref)).model.schema

    def decode() -> tuple[InferRequest, Rows]:
        content = upload.read()
        parsed = parse_json(content[:json_length], max_depth=settings.max_json_depth)
        asked = common.validated(InferRequest, parsed)
        table = to_table(asked.inputs, memoryview(content)[json_length:], schema, settings)
        return asked, Rows(table, upload.size, settings)

    if upload.size <= body.SMALL_BYTES:
        asked, rows = decode()
    else:
        asked, rows = await context.run(decode, large=upload.size > body.LARGE_BYTES)
    parameters = {k: v for k, v in (asked.parameters or {}).items() if k not in _TRANSPORT}
    options, warnings = common.read_options({**request.query_params, **parameters})
    if len(options.intervals) != 1:
        raise common.bad_request("`lower` and `upper` hold one interval. Name one in `interval`.")
    if asked.id is None:
        asked.id = request.scope["request_id"]
    return await predict(request, ref, rows, options, partial(_render, asked, warnings))


def _json_length(request: Request, size: int) -> int:
    text = request.headers.get(JSON_LENGTH, str(size))
    if not (text.isdecimal() and len(text) < 20 and int(text) <= size):
        raise common.bad_request(f"{JSON_LENGTH} must be the length of the JSON in the body.")
    return int(text)


def _render(asked: InferRequest, warnings: list[str], scoring: Scoring) -> Response:
    options = scoring.options
    [interval] = options.intervals
    batches = [(batch.estimate, batch.std_error, *batch.intervals[interval]) for batch in scoring]
    results = dict(zip(get_args(OutputName), zip(*batches, strict=True), strict=True))
    all_binary = (asked.parameters or {}).get("binary_data_output")

    outputs, binary = [], []
    for wanted in asked.outputs or [RequestedOutput(name=name) for name in results]:
        values = np.concatenate(results[wanted.name])
        output: dict[str, Any] = {"name": wanted.name, "datatype": "FP64", "shape": [len(values)]}
        if (wanted.parameters or {}).get("binary_data", all_binary) is True:
            binary.append(values.astype("<f8").tobytes())
            output["parameters"] = {"binary_data_size": len(binary[-1])}
        else:
            output["data"] = values
        outputs.append(output)

    parameters: dict[str, str | float] = {
        "level": options.level,
        "interval": interval,
        "variance": options.variance,
    }
    if warnings := warnings + scoring.warnings:
        parameters["warnings"] = " ".join(warnings)  # a parameter cannot be a list
    answer = {
        "model_name": scoring.served.name,
        "model_version": str(scoring.served.version),
        "id": asked.id,
        "parameters": parameters,
        "outputs": outputs,
    }
    text = orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)
    if not binary:
        return Response(text, media_type="application/json")
    headers = {JSON_LENGTH: str(len(text))}
    return Response(b"".join([text, *binary]), 200, headers, "application/octet-stream")
