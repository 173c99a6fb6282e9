"""Bringing a database up to date, safely when several processes start at once."""

import time
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from service.errors import StartupError
from service.jobs import queue
from service.storage.database import Database, lock, reason

# By path, not by import: the working directory may hold another project's `migrations`.
SCRIPTS = Path(__file__).parents[1] / "migrations"


def migrate(database: Database) -> None:
    try:
        _upgrade(database)
        if database.is_sqlite:
            _use_write_ahead_log(database)
        queue.migrate(database)
    except sa.exc.DBAPIError as error:
        raise StartupError(
            f"Cannot use the database {database}: {reason(error)}\nCheck BOULEVARD_DATABASE_URL."
        ) from None


def _upgrade(database: Database) -> None:
    config = Config()
    config.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.engine.begin() as connection:
        lock(connection, "migrations")
        if unknown := set(MigrationContext.configure(connection).get_current_heads()) - known:
            raise StartupError(
                f"The database {database} is at revision {min(unknown)}, written by a newer "
                "release of Boulevard or by another program. It was left as it is. "
                "Upgrade Boulevard, or point BOULEVARD_DATABASE_URL at another database."
            )
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def _use_write_ahead_log(database: Database) -> None:
    """Lets reads go on during a write. The switch ignores the busy timeout, hence the retries."""
    deadline = time.monotonic() + 30
    while True:
        try:
            with database.engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            return
        except sa.exc.OperationalError as error:
            if "locked" not in reason(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
