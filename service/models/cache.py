"""Loaded models, bounded in bytes, and which of them each ref means.

A ready model never changes, so it can be kept. What a ref means can, and so can what its outcomes
say, so those are trusted for `LEASE_SECONDS` only. Whoever tells a client of a delete, a new
version or new outcomes first waits out the lease; from then on, no process can give that client
the old answer.

Everything here runs on the event loop, and needs no lock.
"""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sqlalchemy as sa
from sqlalchemy.orm import Session

from boulevard_core import modelfile
from boulevard_core.model import Model
from boulevard_core.tracking import Correction
from service.models import store
from service.storage import blobs
from service.storage.orm import ModelRow, MonitorRow
from service.storage.transactions import Transactions

LEASE_SECONDS = 0.025
_MAX_LEASES = 1024
_OF_THE_MONITOR = [
    sa.select(column).where(MonitorRow.model_id == ModelRow.id).scalar_subquery().label(name)
    for name, column in [("monitor", MonitorRow.status), ("correction", MonitorRow.correction)]
]


@dataclass(frozen=True)
class Served:
    id: str
    name: str
    version: int
    model: Model

    @property
    def identity(self) -> dict[str, str | int]:
        return {"id": self.id, "name": self.name, "version": self.version}


@dataclass(frozen=True)
class Lease:
    """The model that a ref means for now, and what its outcomes say."""

    id: str
    name: str
    version: int
    drifted: bool
    stored_correction: bytes | None

    @cached_property
    def correction(self) -> Correction:
        stored = self.stored_correction
        return Correction() if stored is None else Correction.from_bytes(stored)


class ModelCache:
    def __init__(
        self, database: Transactions, max_bytes: int, before_load: Callable[[], None]
    ) -> None:
        """`before_load` raises if this process cannot use a model yet."""
        self._database = database
        self._before_load = before_load
        self._max_bytes = max_bytes
        self._leases: dict[str, tuple[float, asyncio.Task[Lease]]] = {}
        self._loading: dict[str, asyncio.Task[Served]] = {}
        self._models: OrderedDict[str, Served] = OrderedDict()
        self.nbytes = self.hits = self.loads = self.evictions = 0

    def __len__(self) -> int:
        return len(self._models)

    async def get(self, ref: str) -> Served:
        """The ready model that `ref` means. Raises a 404, a 409 or a 503."""
        return (await self.leased(ref))[0]

    async def leased(self, ref: str) -> tuple[Served, Lease]:
        lookup = self._lookup(ref)
        lease = await (lookup if lookup.done() else asyncio.shield(lookup))
        model_id, name, version = lease.id, lease.name, lease.version
        if served := self._models.get(model_id):
            self._models.move_to_end(model_id)
            self.hits += 1
            return served, lease
        self._before_load()
        if model_id not in self._loading:
            self._loading[model_id] = asyncio.create_task(self._load(model_id, name, version))
        return await asyncio.shield(self._loading[model_id]), lease

    def drop(self, model_id: str) -> None:
        if served := self._models.pop(model_id, None):
            self.nbytes -= served.model.nbytes

    def _lookup(self, ref: str) -> asyncio.Task[Lease]:
        now = time.monotonic()
        expires, lookup = self._leases.get(ref, (now, None))
        # A refusal is not kept: the model may be ready a moment later.
        if lookup is None or now >= expires or (lookup.done() and lookup.exception()):
            if len(self._leases) >= _MAX_LEASES:
                self._leases.clear()
            lookup = asyncio.create_task(self._database.read(_lease, ref))
            self._leases[ref] = (now + LEASE_SECONDS, lookup)
        return lookup

    async def _load(self, model_id: str, name: str, version: int) -> Served:
        try:
            served = Served(model_id, name, version, await self._database.store(_read, model_id))
        finally:
            del self._loading[model_id]
        self.loads += 1
        self._models[model_id] = served
        self.nbytes += served.model.nbytes
        # The newest stays even if it alone is too large: it would only be loaded again.
        while self.nbytes > self._max_bytes and len(self._models) > 1:
            self.drop(next(iter(self._models)))
            self.evictions += 1
        return served


def _lease(session: Session, ref: str) -> Lease:
    row = store.ready_row(session, ref, *_OF_THE_MONITOR)
    return Lease(row.id, row.name, row.version, row.monitor == "drifted", row.correction)


def _read(session: Session, model_id: str) -> Model:
    if (data := blobs.read(session, model_id, "model")) is None:
        raise store.not_found(model_id)
    return modelfile.loads(data)
