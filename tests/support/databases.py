"""Looking at, and interfering with, a server's database from outside."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from service.storage.urls import parse_url
from tests.support.processes import Process


@contextmanager
def connected(url: str, **options: Any) -> Iterator[sa.Connection]:
    """One transaction, committed at the end."""
    with sa.create_engine(parse_url(url), poolclass=sa.NullPool, **options).begin() as connection:
        yield connection


def sql(url: str, statement: str, **values: Any) -> list[tuple[Any, ...]]:
    with connected(url) as connection:
        result = connection.execute(sa.text(statement), values)
        return [tuple(row) for row in result] if result.returns_rows else []


def workflows(url: str) -> str:
    """The name of the queue's own table."""
    return "workflow_status" if url.startswith("sqlite") else "dbos.workflow_status"


def url_of(process: Process) -> str:
    return process.env.get("BOULEVARD_DATABASE_URL", f"sqlite:///{process.folder}/boulevard.db")
