"""The database from the event loop. Quick reads never queue behind slow storage."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from service.errors import unavailable
from service.storage.database import POOL_SIZE, Database

T = TypeVar("T")

QUERY_SECONDS = 4
DATABASE_AWAY = "The database is not answering, or is read-only. Try again shortly."


class Transactions:
    def __init__(self, database: Database) -> None:
        self.database = database
        self._reads = ThreadPoolExecutor(POOL_SIZE, "read")
        self._storage = ThreadPoolExecutor(POOL_SIZE // 2, "storage")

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

    def transact(self, work: Callable[..., T], *args: Any) -> T:
        with self.database.transaction() as session:
            return work(session, *args)
