from typing import Any

from fastapi import Request, Response

from service import examples
from service.models.schemas import Ref
from service.predictions.render import as_csv, as_json
from service.predictions.schemas import ModelPredictRequest, PredictAnswer, PredictRequest
from service.predictions.scoring import predict
from service.web.access import Access
from service.web.headers import headers_of
from service.web.openapi import problems, takes_table
from service.web.payload import read_payload
from service.web.routing import make_router

_ANSWERS: dict[int | str, dict[str, Any]] = problems(404, 409, 413, 415, 507) | {
    200: {
        "description": "One prediction a row. With `Accept: text/csv` it is a CSV, and the headers "
        "`Boulevard-Model` and `Boulevard-Warnings` say the rest.",
        "content": {"text/csv": {"schema": {"type": "string"}}},
    }
}
_EXAMPLE = {"data": [examples.PATIENT], "intervals": ["reproduction", "prediction"]}
_CSV = examples.as_csv([examples.PATIENT])

NEEDS = Access.PREDICT
router = make_router(NEEDS, "Predictions", responses=_ANSWERS)


@router.post(
    "/predict",
    name="predict",
    response_model=PredictAnswer,
    openapi_extra=takes_table(PredictRequest, {"model": "demo"} | _EXAMPLE, _CSV),
)
async def predict_rows(request: Request) -> Response:
    """An estimate, its standard error and its intervals for each row."""
    fields, rows = await read_payload(request, PredictRequest)
    render = as_csv if _wants_csv(request) else as_json
    return await predict(request, fields.model, rows, fields, render)


@router.post(
    "/models/{ref}/predict",
    response_model=PredictAnswer,
    openapi_extra=takes_table(ModelPredictRequest, _EXAMPLE, _CSV),
)
async def predict_with_model(request: Request, ref: Ref) -> Response:
    """The same as `/predict`, with the model in the path."""
    fields, rows = await read_payload(request, ModelPredictRequest)
    return await predict(request, ref, rows, fields, as_csv if _wants_csv(request) else as_json)


def _wants_csv(request: Request) -> bool:
    accept = headers_of(request).get("accept", "").lower()
    if "text/csv" not in accept:
        return False
    quality = {}
    for item in accept.replace(" ", "").split(","):
        try:
            quality[item.partition(";")[0]] = float(item.partition(";q=")[2] or 1)
        except ValueError:
            continue
    # Of two that are wanted equally, the first listed.
    known = [name for name in quality if name in ("text/csv", "application/json") and quality[name]]
    return max(known, key=quality.__getitem__, default=None) == "text/csv"
