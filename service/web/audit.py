"""The log of who changed or took what."""

from starlette.requests import Request

from service.logs import log
from service.web.access import fingerprint
from service.web.headers import headers_of


def record(request: Request, event: str, model_id: str, name: str, version: int) -> None:
    log.info(
        event,
        model_id=model_id,
        model=f"{name}@{version}",
        key=fingerprint(headers_of(request)),
        request_id=request.scope["request_id"],
    )
