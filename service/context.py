"""What the routes of one API process share."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from starlette.requests import Request

from boulevard_core.workers import available_threads
from service.errors import unavailable
from service.jobs.queue import Queue
from service.models.cache import ModelCache
from service.models.tidying import Tidier
from service.monitoring.metrics import Metrics
from service.settings import MB, Settings
from service.storage.database import POOL_SIZE, Database
from service.storage.transactions import Transactions
from service.web.access import Gate

T = TypeVar("T")


class Context(Transactions):
    def __init__(self, settings: Settings, database: Database) -> None:
        super().__init__(database)
        self.settings = settings
        self.gate = Gate(settings)
        self.queue = Queue(database)
        self.tidier = Tidier(database, self.queue)
        self.cache = ModelCache(self, int(settings.cache_mb * MB), self._check_compiled)
        self.metrics = Metrics(self.cache)
        # Set by the server as it starts and stops.
        self.compiled = False
        self.waiting_for: str | None = "the server to start"
        self.closing = False
        # Apart from the database's threads, so that no query queues behind arithmetic. A large
        # table takes many times its size in memory, so only one is worked on at a time.
        self._work = ThreadPoolExecutor(min(POOL_SIZE, 2 + available_threads()), "work")
        self._large = ThreadPoolExecutor(1, "large")

    async def run(self, work: Callable[..., T], *args: Any, large: bool = False) -> T:
        """Run `work(*args)` off the event loop, for as long as it takes."""
        return await asyncio.wrap_future((self._large if large else self._work).submit(work, *args))

    def _check_compiled(self) -> None:
        if not self.compiled:
            detail = f"The server is waiting for {self.waiting_for}. Try again shortly."
            raise unavailable("starting", detail)


def context_of(request: Request) -> Context:
    return request.scope["boulevard"]
