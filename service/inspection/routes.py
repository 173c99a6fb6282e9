"""Thin adapters on `boulevard_core.inspection`: read the rows, check the limits, answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
import orjson
from fastapi import Path, Query, Request, Response
from numpy.typing import NDArray

from boulevard_core import inspection
from boulevard_core.predictions import check_level
from boulevard_core.reports import Diagnostics, Effect, KernelSummary
from service import examples
from service.context import context_of
from service.errors import check_limit
from service.inspection import schemas
from service.inspection.example import read_row
from service.inspection.importance import savings_of
from service.models import store
from service.models.cache import Served
from service.models.schemas import Ref
from service.predictions.scoring import check_solve
from service.storage import blobs
from service.web.access import Access
from service.web.openapi import problems, takes_table
from service.web.payload import Fields, Rows, read_payload
from service.web.responses import JsonResponse
from service.web.routing import make_router

_TAG = "Looking into a model"
# Each of these shows something of the training rows, or takes a second model's.
router = make_router(Access.FULL, _TAG, prefix="/models/{ref}", responses=problems(404, 409))
what_if = make_router(Access.PREDICT, _TAG, prefix="/models/{ref}", responses=problems(404, 409))


def _post(answer: type, shape: type[Fields], **example: Any) -> dict[str, Any]:
    return {
        "response_model": answer,
        "responses": problems(413, 415, 507),
        "openapi_extra": takes_table(shape, example, examples.as_csv(example["data"])),
    }


async def _answer(
    request: Request, ref: str, rows: Rows, work: Callable[[Served], dict[str, Any]]
) -> Response:
    context = context_of(request)
    served = await context.cache.get(ref)
    return await context.run(
        lambda: JsonResponse({"model": served.identity, **work(served)}), large=rows.large
    )


def _encode(served: Served, rows: Rows) -> tuple[NDArray[np.float64], list[str]]:
    schema = served.model.schema
    return schema.encode(rows.table(schema))


def _check_items(rows: Rows, items: int) -> None:
    cause = "The answer would list {} items. Send fewer rows at a time, or ask for fewer."
    check_limit(rows.settings, "max_answer_items", items, cause)


@router.get("/kernel", response_model=KernelSummary)
async def get_kernel(request: Request, ref: Ref) -> Any:
    """The stored summary of K = E[S_n], the mean structure matrix of the trees."""
    context = context_of(request)
    model_id, _, _ = await context.read(store.find_ready, ref)
    return (await context.read(store.find, model_id)).kernel


@router.get("/kernel/matrix", response_model=schemas.KernelMatrix)
async def get_kernel_matrix(request: Request, ref: Ref) -> Response:
    """K itself, for a model of at most 2,000 training rows."""
    context = context_of(request)
    model = (await context.cache.get(ref)).model

    def body() -> bytes:
        matrix = np.ascontiguousarray(inspection.kernel_matrix(model))
        return orjson.dumps({"matrix": matrix}, option=orjson.OPT_SERIALIZE_NUMPY)

    return Response(await context.run(body), media_type="application/json")


@router.get("/diagnostics")
async def get_diagnostics(request: Request, ref: Ref) -> Diagnostics:
    """Loss by iteration, out-of-sample errors, and what calibration and tuning found."""
    return (await context_of(request).cache.get(ref)).model.diagnostics


@router.get("/effects/{feature:path}")
async def get_effect(
    request: Request,
    ref: Ref,
    feature: Annotated[str, Path(openapi_examples={"bmi": {"value": "bmi"}})],
    level: float = 0.95,
    points: Annotated[int, Query(ge=2, le=200, description="Along a numeric feature.")] = 20,
) -> Effect:
    """Partial dependence along one feature, with its reproduction and confidence bands."""
    context = context_of(request)
    model = (await context.cache.get(ref)).model
    return await context.run(inspection.effect, model, feature, level, points)


@router.get("/importance", response_model=schemas.ImportanceAnswer)
async def get_importance(request: Request, ref: Ref, level: float = 0.95) -> Response:
    """The held-out loss that each feature saves, given the others. The first call takes longer."""
    context = context_of(request)
    served = await context.cache.get(ref)
    check_level(level)
    found = await context.run(inspection.importance, await savings_of(context, served), level)
    return JsonResponse({"model": served.identity, **dict(found)})


@router.get("/example", response_model=schemas.ExampleAnswer)
async def get_example(request: Request, ref: Ref) -> Response:
    """One real training row, as complete and as ordinary as any."""
    context = context_of(request)
    served = await context.cache.get(ref)
    position = await context.run(inspection.typical_row, served.model)
    row = await context.store(read_row, served.id, position)
    return JsonResponse({"row": inspection.as_record(served.model.schema, row)})


@what_if.post(
    "/explain", **_post(schemas.ExplainAnswer, schemas.ExplainRequest, data=[examples.PATIENT])
)
async def explain_rows(request: Request, ref: Ref) -> Response:
    """Shapley contributions that add up to each estimate, with reproduction intervals."""
    fields, rows = await read_payload(request, schemas.ExplainRequest)

    def work(served: Served) -> dict[str, Any]:
        model, (X, warnings) = served.model, _encode(served, rows)
        _check_items(rows, len(X) * len(model.schema.features))
        cause = f"Explaining {len(X):,} rows would take {{}} steps. Send fewer at a time."
        check_limit(rows.settings, "max_solve_work", inspection.explain_work(model, len(X)), cause)
        return {
            "level": fields.level,
            "rows": inspection.explain(model, X, fields.level),
            "warnings": warnings + model.blank_warnings(X),
        }

    return await _answer(request, ref, rows, work)


@router.post(
    "/influence",
    **_post(schemas.InfluenceAnswer, schemas.InfluenceRequest, data=[examples.PATIENT], top=5),
)
async def find_influence(request: Request, ref: Ref) -> Response:
    """The training rows that drove each prediction, and their weights."""
    fields, rows = await read_payload(request, schemas.InfluenceRequest)

    def work(served: Served) -> dict[str, Any]:
        X, warnings = _encode(served, rows)
        check_solve(rows.settings, served.model, len(X), "Influence", solved=True)
        _check_items(rows, len(X) * min(fields.top, served.model.n_rows))
        return {"rows": inspection.influence(served.model, X, fields.top), "warnings": warnings}

    return await _answer(request, ref, rows, work)


@what_if.post(
    "/contrast",
    **_post(
        schemas.ContrastAnswer,
        schemas.ContrastRequest,
        data=[examples.HEAVIER_PATIENT],
        baseline=examples.PATIENT,
    ),
)
async def find_contrast(request: Request, ref: Ref) -> Response:
    """Whether a what-if difference is real, with the covariance of the two estimates counted."""
    fields, rows = await read_payload(request, schemas.ContrastRequest)

    def work(served: Served) -> dict[str, Any]:
        X, warnings = _encode(served, rows)
        _check_items(rows, len(X))
        baseline, others = _encode(served, replace(rows, content=fields.baseline))
        warnings += served.model.blank_warnings(X)
        others += served.model.blank_warnings(baseline)
        return {
            "level": fields.level,
            "contrasts": inspection.contrast(served.model, X, baseline, fields.level),
            "warnings": warnings + [f"In the baseline: {warning}" for warning in others],
        }

    return await _answer(request, ref, rows, work)


@router.post(
    "/compare",
    **_post(schemas.CompareAnswer, schemas.CompareRequest, data=[examples.PATIENT], other="demo"),
)
async def compare_models(request: Request, ref: Ref) -> Response:
    """Whether another model's estimates differ from this one's by more than sampling explains."""
    fields, rows = await read_payload(request, schemas.CompareRequest)
    other = await context_of(request).cache.get(fields.other)

    def work(served: Served) -> dict[str, Any]:
        (X, warnings), (other_X, others) = _encode(served, rows), _encode(other, rows)
        _check_items(rows, min(fields.top, len(X)))
        found = inspection.compare(served.model, X, other.model, other_X, fields.level, fields.top)
        warnings += [f"For the other model: {text}" for text in others if text not in warnings]
        return {"other": other.identity, "level": fields.level, **dict(found), "warnings": warnings}

    return await _answer(request, ref, rows, work)


@router.post(
    "/evaluate",
    **_post(schemas.EvaluateAnswer, schemas.EvaluateRequest, data=examples.LABELLED_PATIENTS),
)
async def evaluate_model(request: Request, ref: Ref) -> Response:
    """Errors, and the prediction intervals' coverage, on labelled rows."""
    fields, rows = await read_payload(request, schemas.EvaluateRequest)

    def work(served: Served) -> dict[str, Any]:
        model, schema = served.model, served.model.schema
        table = rows.table(schema)
        X, y, warnings = schema.encode_labelled(table)
        by = None if fields.by is None else schema.labelled_column(table, fields.by, "`by`")
        found = inspection.evaluate(model, X, y, fields.level, schema.labelled_weights(table), by)
        return {**found.model_dump(), "warnings": warnings + model.blank_warnings(X)}

    return await _answer(request, ref, rows, work)


_MODEL_FILE = "application/octet-stream"


@router.get(
    "/export",
    response_class=Response,
    responses={200: {"content": {_MODEL_FILE: {"schema": {"type": "string", "format": "binary"}}}}},
)
async def export_model(request: Request, ref: Ref) -> Response:
    """The model file. `boulevard_core.load(path)` predicts from it offline."""
    context = context_of(request)
    model_id, name, version = await context.read(store.find_ready, ref)
    if (data := await context.store(blobs.read, model_id, "model")) is None:
        raise store.not_found(ref)
    disposition = f'attachment; filename="{quote(name)}-{version}.boulevard"'
    return Response(data, media_type=_MODEL_FILE, headers={"Content-Disposition": disposition})
