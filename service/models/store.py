"""Finding and removing models."""

import re

import sqlalchemy as sa
from sqlalchemy.orm import Session

from service.errors import ApiError
from service.storage.orm import ModelRow, Status

NAME = re.compile(r"\w[\w.-]{0,99}")
ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_NAME_AND_VERSION = re.compile(rf"({NAME.pattern})(?:@([0-9]{{1,9}}))?")


def not_found(ref: str) -> ApiError:
    detail = (
        f"There is no model '{ref[:120]}'. Refer to one by its id, its name or name@version; "
        "GET /models lists them."
    )
    return ApiError(404, "model_not_found", detail)


def _select(ref: str, *columns: object) -> sa.Select:
    query: sa.Select = sa.select(*columns)  # type: ignore[call-overload]
    if ID.fullmatch(ref):
        return query.where(ModelRow.id == ref.lower())
    if not (match := _NAME_AND_VERSION.fullmatch(ref)):
        raise not_found(ref)
    name, version = match.groups()
    query = query.where(ModelRow.name == name)
    if version:
        return query.where(ModelRow.version == int(version))
    return query.order_by((ModelRow.status == "ready").desc(), ModelRow.version.desc()).limit(1)


def find(session: Session, ref: str) -> ModelRow:
    if (row := session.scalar(_select(ref, ModelRow))) is None:
        raise not_found(ref)
    return row


def find_ready(session: Session, ref: str) -> tuple[str, str, int]:
    """The id, name and version of a model that must be ready."""
    columns = (ModelRow.id, ModelRow.name, ModelRow.version, ModelRow.status, ModelRow.error)
    if (row := session.connection().execute(_select(ref, *columns)).first()) is None:
        raise not_found(ref)
    if row.status != "ready":
        cure = {
            "failed": f"Its training failed: {row.error}",
            "cancelled": "Its training was cancelled. Post the table again.",
        }.get(row.status, f"It is {row.status}; GET /models/{row.id}?wait=60 waits for it.")
        raise ApiError(409, "model_not_ready", f"{row.name}@{row.version} is not ready. {cure}")
    return row.id, row.name, row.version


def page(
    session: Session, name: str | None, status: Status | None, before: int | None, limit: int
) -> list[ModelRow]:
    """The newest first."""
    query = sa.select(ModelRow).order_by(ModelRow.position.desc()).limit(limit)
    if name is not None:
        if not NAME.fullmatch(name):
            return []
        query = query.where(ModelRow.name == name)
    if status is not None:
        query = query.where(ModelRow.status == status)
    if before is not None:
        query = query.where(ModelRow.position < before)
    return list(session.scalars(query))


def count(session: Session, status: Status) -> int:
    return session.scalar(sa.select(sa.func.count()).where(ModelRow.status == status)) or 0


def delete(session: Session, ref: str) -> str:
    """Its blobs go with it, and a worker that is training it notices and stops."""
    model_id = find(session, ref).id
    if (
        not session.connection()
        .execute(sa.delete(ModelRow).where(ModelRow.id == model_id))
        .rowcount
    ):
        raise not_found(ref)
    return model_id
