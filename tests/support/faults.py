"""Faults that the tests and the soak cause, in processes and databases of their own."""

import contextlib
from collections.abc import Iterator

import psutil
import sqlalchemy as sa

from service.jobs.queue import Queue
from service.storage.database import Database
from tests.support.databases import connected, sql, workflows
from tests.support.processes import Process
from tests.support.waiting import eventually


@contextlib.contextmanager
def read_only(url: str) -> Iterator[None]:
    """The whole of this Postgres refuses writes, as a demoted primary does."""

    def switch(value: str) -> None:
        with connected(url, isolation_level="AUTOCOMMIT") as connection:
            connection.execute(sa.text(f"ALTER SYSTEM SET default_transaction_read_only = {value}"))
            connection.execute(sa.text("SELECT pg_reload_conf()"))
        eventually(lambda: sql(url, "SHOW transaction_read_only") == [(value,)], "the switch")

    switch("on")
    try:
        yield
    finally:
        switch("off")


@contextlib.contextmanager
def no_descriptors(process: Process) -> Iterator[None]:
    """The process can open nothing, and has just lost its trainer."""
    trainer, parent = eventually(process.trainer, "a trainer"), psutil.Process(process.popen.pid)
    limits = parent.rlimit(psutil.RLIMIT_NOFILE)
    parent.rlimit(psutil.RLIMIT_NOFILE, (3, limits[1]))
    try:
        trainer.kill()
        yield
    finally:
        if process.popen.poll() is None:
            parent.rlimit(psutil.RLIMIT_NOFILE, limits)


def strand(url: str) -> int:
    """The queue records an error for every job that it has, as it did when one raised."""
    live = "status IN ('ENQUEUED', 'PENDING')"
    return len(sql(url, f"UPDATE {workflows(url)} SET status = 'ERROR' WHERE {live} RETURNING 1"))


def hand_over(url: str, model_id: str, worker_id: str, status: str | None = None) -> None:
    """The queue says that this worker has taken the model's job. It may also get a new `status`."""
    database = Database(url)
    queue = Queue(database)
    queue.remove([model_id])
    with database.transaction() as session:
        queue.add(session, model_id)
        values = {"id": model_id, "worker": worker_id, "status": status}
        taken = f"{workflows(url)} SET status = 'PENDING', executor_id = :worker"
        session.execute(sa.text(f"UPDATE {taken} WHERE workflow_uuid = :id"), values)
        changed = "UPDATE models SET status = coalesce(:status, status) WHERE id = :id"
        session.execute(sa.text(changed), values)
    database.engine.dispose()
