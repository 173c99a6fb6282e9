import subprocess

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from service.storage.orm import Base
from tests.support.databases import connected, sql
from tests.support.processes import BOULEVARD, environment


def start(folder, url, *arguments):
    env = environment(database_url=url)
    return subprocess.Popen([BOULEVARD, *arguments], cwd=folder, env=env, stderr=subprocess.PIPE)


def ours(name, kind, _parents):
    # On SQLite, the queue's tables stand beside ours.
    return kind != "table" or name in Base.metadata.tables


def test_migrations_run_at_once_and_match_the_orm(tmp_path, database_url):
    for process in [start(tmp_path, database_url, "migrate") for _ in range(3)]:
        assert b"up to date" in process.communicate()[1]
    with connected(database_url) as connection:
        options = {"include_name": ours, "compare_server_default": True}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, Base.metadata) == []


@pytest.mark.parametrize("command", ["serve --port 0 --no-worker", "migrate"])
def test_a_database_from_a_newer_release_is_refused_untouched(tmp_path, database_url, command):
    def contents():
        if database_url.startswith("sqlite"):
            return (tmp_path / "test.db").read_bytes()
        return sql(database_url, "SELECT relname FROM pg_class ORDER BY 1")

    sql(database_url, "CREATE TABLE alembic_version (version_num TEXT)")
    sql(database_url, "INSERT INTO alembic_version VALUES ('9999')")
    before = contents()
    process = start(tmp_path, database_url, *command.split())
    assert b"newer release" in process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert contents() == before
