"""Fixtures that run the real service.

A start takes a few seconds, so share `server` or `each_server` unless a test needs settings of
its own or harms the process. Shared servers keep every test's models: use fresh names.
"""

from contextlib import ExitStack

import pytest

from tests.support.houses import Houses
from tests.support.postgres import Postgres
from tests.support.processes import Server, Worker

DATABASES = ["sqlite", "postgres"]
# At a lower priority, training would starve beside the other tests' processes.
SETTINGS = {"training_nice": 0, "worker_timeout_seconds": 2}


def pytest_make_parametrize_id(val, argname):
    """Bytes can hold a timestamp, as gzip's do, and parallel workers must agree on every id."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A shared server on SQLite, with no keys and with the `demo` model."""
    with Server(tmp_path_factory.mktemp("server"), "--demo", **SETTINGS) as running:
        yield running.start().ready()


@pytest.fixture(scope="session")
def postgres_server(tmp_path_factory, postgres):
    folder, url = tmp_path_factory.mktemp("server"), postgres.new_database()
    with Server(folder, database_url=url, **SETTINGS) as running:
        yield running.start().ready()


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    """A shared server with `demo`, whose keys are `full-key`, `other-key` and `predict-key`."""
    keys = {"api_keys": "full-key, other-key", "predict_api_keys": "predict-key"}
    with Server(tmp_path_factory.mktemp("server"), "--demo", **keys, **SETTINGS) as running:
        yield running.start().ready()


@pytest.fixture(params=DATABASES)
def each_server(request):
    """A shared server on each database in turn."""
    return request.getfixturevalue("server" if request.param == "sqlite" else "postgres_server")


@pytest.fixture(params=DATABASES)
def database_url(request, tmp_path):
    """An empty database of each kind in turn."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'test.db'}"
    return request.getfixturevalue("postgres").new_database()


def _starter(kind, folder):
    with ExitStack() as stack:
        yield lambda *arguments, **settings: stack.enter_context(
            kind(folder, *arguments, **SETTINGS | settings)
        ).start()


@pytest.fixture
def start_server(tmp_path):
    """`start_server("--no-worker", max_rows=5).ready()` is a server for this test alone."""
    yield from _starter(Server, tmp_path)


@pytest.fixture
def start_worker(tmp_path):
    yield from _starter(Worker, tmp_path)


@pytest.fixture(scope="session")
def houses():
    return Houses(40)


@pytest.fixture(scope="session")
def many_houses():
    """Enough rows for the reader to take its quick way."""
    return Houses(1500)
