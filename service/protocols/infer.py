"""One Open Inference request, from its body to its answer."""

from functools import partial
from typing import Any

import numpy as np
import orjson
from fastapi import Request, Response

from boulevard_core.predictions import Predictions
from service.context import context_of
from service.errors import check_limit
from service.files import parse_json
from service.predictions.schemas import PredictOptions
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
# The outputs that have a column for each value of a parameter.
_MATRICES: dict[OutputName, str] = {"quantiles": "quantiles", "probability_above": "thresholds"}


def output_shapes(options: PredictOptions) -> dict[OutputName, list[int]]:
    """The outputs that a request with these options gets."""
    vectors: list[OutputName] = ["estimate", "std_error", "lower", "upper"]
    widths = {name: len(getattr(options, option)) for name, option in _MATRICES.items()}
    return {name: [-1] for name in vectors} | {
        name: [-1, width] for name, width in widths.items() if width
    }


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
    for wanted in asked.outputs or ():
        if wanted.name not in output_shapes(options):
            needed = _MATRICES[wanted.name]
            raise common.bad_request(f"The output '{wanted.name}' needs the parameter '{needed}'.")
    if asked.id is None:
        asked.id = request.scope["request_id"]
    return await predict(request, ref, rows, options, partial(_render, asked, warnings))


def _json_length(request: Request, size: int) -> int:
    text = request.headers.get(JSON_LENGTH, str(size))
    if not (text.isdecimal() and len(text) < 20 and int(text) <= size):
        raise common.bad_request(f"{JSON_LENGTH} must be the length of the JSON in the body.")
    return int(text)


def _tensor(batch: Predictions, name: OutputName) -> np.ndarray:
    if name in _MATRICES:
        asked = batch.quantiles if name == "quantiles" else batch.above
        return np.column_stack([values for _, values in asked])
    [(lower, upper)] = batch.intervals.values()
    return (batch.columns() | {"lower": lower, "upper": upper})[name]


def _render(asked: InferRequest, warnings: list[str], scoring: Scoring) -> Response:
    options = scoring.options
    [interval] = options.intervals
    batches = list(scoring)
    all_binary = (asked.parameters or {}).get("binary_data_output")

    outputs, binary = [], []
    for wanted in asked.outputs or [RequestedOutput(name=name) for name in output_shapes(options)]:
        values = np.concatenate([_tensor(batch, wanted.name) for batch in batches])
        output: dict[str, Any] = {"name": wanted.name, "datatype": "FP64", "shape": values.shape}
        if (wanted.parameters or {}).get("binary_data", all_binary) is True:
            binary.append(values.astype("<f8").tobytes())
            output["parameters"] = {"binary_data_size": len(binary[-1])}
        else:
            output["data"] = values.ravel()
        outputs.append(output)

    parameters: dict[str, str | float] = {
        "level": options.level,
        "interval": interval,
        "variance": options.variance,
    }
    for option in _MATRICES.values():
        if numbers := getattr(options, option):
            parameters[option] = ",".join(map(repr, numbers))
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
