"""Which model each ref means.

That can change, and so can what a model's outcomes say, so both are trusted for `LEASE_SECONDS`
only. Whoever tells a client of a delete, a new version, a moved alias or new outcomes first waits
out the lease; from then on, no process can give that client the old answer. Only while the database
is away does the last answer, or a standby's, stand in, and it is then marked as stale.

Everything here runs on the event loop, and needs no lock.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.orm import Session

from boulevard_core.tracking import Correction
from service.errors import ApiError
from service.logs import log
from service.models import store
from service.storage.database import OUTAGES, is_read_only, ping, reason
from service.storage.orm import ModelRow, MonitorRow
from service.storage.postgres import is_standby
from service.storage.transactions import Transactions, database_away

T = TypeVar("T")

LEASE_SECONDS = 0.025
# How long an answer waits for a database that hangs: at first, and once it is known to.
PATIENCE_SECONDS, SHORT_PATIENCE_SECONDS = 2, 0.1
_MOST_LOOKUPS = 1024
_OF_THE_MONITOR = [
    sa.select(column).where(MonitorRow.model_id == ModelRow.id).scalar_subquery().label(name)
    for name, column in [("monitor", MonitorRow.status), ("correction", MonitorRow.correction)]
]


@dataclass(frozen=True)
class Lease:
    """The model that a ref means for now, and what its outcomes say."""

    id: str
    name: str
    version: int
    drifted: bool
    stored_correction: bytes | None
    read_at: float
    stale: bool = False

    @cached_property
    def correction(self) -> Correction:
        stored = self.stored_correction
        return Correction() if stored is None else Correction.from_bytes(stored)

    @property
    def age(self) -> float:
        return time.monotonic() - self.read_at


class Leases:
    def __init__(
        self, database: Transactions, stale_seconds: float, is_held: Callable[[str], bool]
    ) -> None:
        """`is_held` says whether the model of an id is in memory."""
        self._database = database
        self._stale_seconds = stale_seconds
        self._is_held = is_held
        self._lookups: dict[str, tuple[float, asyncio.Task[Lease | Exception]]] = {}
        self._last: dict[str, Lease] = {}
        self._deleted: deque[str] = deque(maxlen=_MOST_LOOKUPS)
        self._away = False
        self._primary_at = time.monotonic()

    async def get(self, ref: str) -> Lease:
        """Raises a 404, a 409 or a 503."""
        lookup = self._lookup(ref)
        if not lookup.done():
            await self._wait(lookup, has_fallback=self._usable(self._last.get(ref)))
        found = lookup.result() if lookup.done() else database_away()
        if isinstance(found, Lease):
            if found.stale and found.id in self._deleted:
                raise store.not_found(ref)
            return found
        if is_outage(found) and self._usable(last := self._last.get(ref)):
            assert last is not None
            return replace(last, stale=True)
        if is_outage(found):
            raise database_away()
        self._lookups.pop(ref, None)
        # A new one, since an error that is kept would keep each request that it passed through.
        raise ApiError(found.status, found.code, found.detail) if type(found) is ApiError else found

    async def check(self) -> None:
        """Raises a 503 unless the database can be read, or some ref can be answered without it."""
        has_fallback = any(map(self._usable, self._last.values()))
        probe = asyncio.create_task(self._ask(_ping))
        await self._wait(probe, has_fallback)
        if not has_fallback and isinstance(probe.result(), Exception):
            raise database_away()

    def note_deleted(self, model_id: str) -> None:
        self._deleted.append(model_id)
        self.forget(model_id)

    def forget(self, model_id: str) -> None:
        self._last = {ref: lease for ref, lease in self._last.items() if lease.id != model_id}

    def forget_ref(self, ref: str) -> None:
        self._last.pop(ref, None)

    def _usable(self, lease: Lease | None) -> bool:
        return lease is not None and lease.age < self._stale_seconds and self._is_held(lease.id)

    async def _wait(self, task: asyncio.Task[Any], has_fallback: bool) -> None:
        patience = SHORT_PATIENCE_SECONDS if self._away else PATIENCE_SECONDS
        await asyncio.wait([task], timeout=patience if has_fallback else None)
        if not task.done():
            self._note_outage(database_away())

    def _lookup(self, ref: str) -> asyncio.Task[Lease | Exception]:
        now = time.monotonic()
        expires, lookup = self._lookups.get(ref, (now, None))
        # A refusal is not kept: the model may be ready a moment later.
        if lookup is None or now >= expires or (lookup.done() and _is_refusal(lookup.result())):
            if len(self._lookups) >= _MOST_LOOKUPS:
                self._lookups.clear()
                self._last = {r: last for r, last in self._last.items() if self._usable(last)}
            lookup = asyncio.create_task(self._renew(ref))
            self._lookups[ref] = (now + LEASE_SECONDS, lookup)
        return lookup

    async def _renew(self, ref: str) -> Lease | Exception:
        found = await self._ask(_lease, ref, time.monotonic())
        if isinstance(found, Lease) and found.stale:
            return replace(found, read_at=self._primary_at)
        if isinstance(found, Lease):
            self._primary_at = found.read_at
            is_alias = store.ALIAS.fullmatch(ref.partition("@")[2])
            if is_alias and (ref not in self._last or self._last[ref].id != found.id):
                await asyncio.sleep(LEASE_SECONDS)  # A prediction, too, tells of a move.
            for each in (ref, found.id, f"{found.name}@{found.version}"):
                if self._last.get(each, found).read_at <= found.read_at:
                    self._last[each] = found
        elif _is_refusal(found):
            for lease in [last for last in self._last.values() if last.name == ref]:
                self.forget(lease.id)
            if store.ALIAS.fullmatch(ref.partition("@")[2]):
                self.forget_ref(ref)  # Its version may well be there still.
            elif ref in self._last:
                self.forget(self._last[ref].id)
        return found

    async def _ask(self, query: Callable[..., T], *args: Any) -> T | Exception:
        """An error is returned, since those who waited for it may have gone."""
        found: T | Exception
        try:
            found = await self._database.look_up(query, *args)
        except Exception as error:
            found = error
        if isinstance(found, Exception) and is_outage(found):
            self._note_outage(found)
        elif self._away:
            self._away = False
            log.info("The database is back")
        return found

    def _note_outage(self, error: Exception) -> None:
        if not self._away:
            log.warning("The database is away. Models in memory go on", cause=reason(error))
        self._away = True


def is_outage(error: Exception) -> bool:
    return isinstance(error, OUTAGES) or (isinstance(error, ApiError) and error.status == 503)


def _is_refusal(found: Lease | Exception) -> bool:
    return isinstance(found, Exception) and not is_outage(found)


def _ping(session: Session) -> None:
    """By a write, which is what makes the pool leave a demoted host."""
    try:
        ping(session)
    except OUTAGES as error:
        if not is_read_only(error):
            raise
        session.rollback()


def _lease(session: Session, ref: str, now: float) -> Lease:
    row = store.ready_row(session, ref, *_OF_THE_MONITOR)
    drifted, lagging = row.monitor == "drifted", is_standby(session.connection())
    return Lease(row.id, row.name, row.version, drifted, row.correction, now, lagging)
