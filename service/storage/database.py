"""Connections to SQLite or Postgres, and the few places where the two differ."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.errors import StartupError

POOL_SIZE = 8

# What a database that is down, locked or full raises. Anything else is a fault of ours.
OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)

# Without these, libpq waits for minutes on a host that has gone silent.
_POSTGRES_TIMEOUTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "15000",
}


def parse_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql") and url.database:
        if "@" in (url.host or ""):
            raise StartupError("In BOULEVARD_DATABASE_URL, write an @ in the password as %40.")
        return url.set(drivername="postgresql+psycopg", query=_POSTGRES_TIMEOUTS | dict(url.query))
    if backend == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise StartupError(
        "BOULEVARD_DATABASE_URL must look like sqlite:///boulevard.db or "
        "postgresql://user:password@host:5432/database."
    )


class Database:
    def __init__(self, url: str) -> None:
        self.url = parse_url(url)
        self.is_sqlite = self.url.drivername == "sqlite"
        self.engine = sa.create_engine(
            self.url,
            hide_parameters=True,
            pool_pre_ping=not self.is_sqlite,
            pool_size=POOL_SIZE,
            max_overflow=2 * POOL_SIZE,
            pool_timeout=5,
        )
        configure = _configure_sqlite if self.is_sqlite else _configure_postgres
        sa.event.listen(self.engine, "connect", configure)

    def __str__(self) -> str:
        """The address without the password, which may also stand in the query."""
        return self.url.set(drivername=self.url.get_backend_name(), query={}).render_as_string()

    @property
    def secrets(self) -> list[str]:
        passwords = (self.url.password, *self.url.normalized_query.get("password", ()))
        return [password for password in passwords if password]

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session, session.begin():
            yield session


def _configure_sqlite(connection: Any, _record: Any) -> None:
    # A transaction takes the write lock with its first write, waiting for it if need be.
    connection.isolation_level = "IMMEDIATE"
    connection.execute("PRAGMA busy_timeout = 60000")
    connection.execute("PRAGMA foreign_keys = ON")
    # Give back the space that one large table took in the write-ahead log.
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")


def _configure_postgres(connection: Any, _record: Any) -> None:
    # A process that hangs or is cut off inside a transaction must not keep its locks for good.
    connection.execute("SET idle_in_transaction_session_timeout = '30s'")
    connection.commit()


def lock(connection: sa.Connection, name: str) -> None:
    """Wait for, and hold until the transaction ends, the deployment-wide lock of this name."""
    if connection.dialect.name == "postgresql":
        key = zlib.crc32(f"boulevard.{name}".encode())
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.cast(key, sa.BigInteger))))
    elif not connection.connection.in_transaction:
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def increment(session: Session, counter: InstrumentedAttribute[int], **key: str) -> int:
    """Add 1 to the counter in the row with this key, starting it at 1, and return its value."""
    dialect = sqlite if session.get_bind().dialect.name == "sqlite" else postgresql
    statement = (
        dialect.insert(counter.class_)
        .values({**key, counter.key: 1})
        .on_conflict_do_update(index_elements=list(key), set_={counter.key: counter + 1})
        .returning(counter)
    )
    return int(session.execute(statement).scalar_one())


def is_disk_full(error: BaseException) -> bool:
    cause = getattr(error, "orig", None)
    # SQLite reports a quota or a file size limit as a failed write.
    full = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE", "53100")
    return (getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None)) in full


def reason(error: BaseException) -> str:
    """The driver's first line, which names the fault and quotes no data."""
    return str(getattr(error, "orig", None) or error).partition("\n")[0]
