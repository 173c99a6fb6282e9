"""What the routes of one API process share."""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from starlette.requests import Request

from service.errors import unavailable
from service.jobs.queue import Queue
from service.models.cache import ModelCache
from service.monitoring.metrics import Metrics
from service.settings import MB, Settings
from service.storage.database import POOL_SIZE, Database
from service.web.access import Gate

T = TypeVar("T")

QUERY_SECONDS = 4
DATABASE_AWAY = "The database is not answering. Try again shortly."


class Context:
    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings = settings
        self.database = database
        self.gate = Gate(settings)
        self.queue = Queue(database)
        self.cache = ModelCache(self, int(settings.cache_mb * MB))
        self.metrics = Metrics(self.cache)
        # Set by the server as it starts and stops.
        self.compiled = False
        self.waiting_for: str | None = "the server to start"
        self.closing = False
        # Quick reads never queue behind slow storage, nor either behind arithmetic. A large
        # table takes many times its size in memory, so only one is worked on at a time.
        self._reads = ThreadPoolExecutor(POOL_SIZE, "read")
        self._storage = ThreadPoolExecutor(POOL_SIZE // 2, "storage")
        self._work = ThreadPoolExecutor(min(POOL_SIZE, 2 + (os.cpu_count() or 1)), "work")
        self._large = ThreadPoolExecutor(1, "large")

    async def read(self, query: Callable[..., T], *args: Any) -> T:
        """Run a quick `query(session, *args)`, giving up soon if the database hangs."""
        future = asyncio.wrap_future(self._reads.submit(self.transact, query, *args))
        try:
            async with asyncio.timeout(QUERY_SECONDS):
                return await future
        except TimeoutError:
            raise unavailable("database_unavailable", DATABASE_AWAY) from None

    async def store(self, work: Callable[..., T], *args: Any) -> T:
        """Run `work(session, *args)`, which writes or moves a blob, for as long as it takes."""
        return await asyncio.wrap_future(self._storage.submit(self.transact, work, *args))

    async def run(self, work: Callable[..., T], *args: Any, large: bool = False) -> T:
        """Run `work(*args)` off the event loop, for as long as it takes."""
        return await asyncio.wrap_future((self._large if large else self._work).submit(work, *args))

    def transact(self, work: Callable[..., T], *args: Any) -> T:
        with self.database.transaction() as session:
            return work(session, *args)


def context_of(request: Request) -> Context:
    return request.scope["boulevard"]
