"""The model that a request means, and a word to its caller if that may be out of date."""

from starlette.requests import Request

from service.context import context_of
from service.models.cache import Served
from service.models.leases import Lease


async def leased(request: Request, ref: str) -> tuple[Served, Lease]:
    """Raises a 404, a 409 or a 503."""
    served, lease = await context_of(request).cache.leased(ref)
    if lease.stale:
        request.scope.setdefault("stale", {})[lease.id] = lease
    return served, lease


async def model_of(request: Request, ref: str) -> Served:
    return (await leased(request, ref))[0]


def stale_warnings(request: Request) -> list[str]:
    return [
        f"This answer may be stale: the database is away, so {lease.name}@{lease.version} was used "
        f"as it stood {lease.age:,.0f} s ago. It may have been replaced or deleted since, and "
        "later outcomes are not counted."
        for lease in request.scope.get("stale", {}).values()
    ]
