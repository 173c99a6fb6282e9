import pytest

from service.errors import StartupError
from service.storage.database import Database


@pytest.mark.parametrize(
    ("address", "hosts", "ports", "wanted"),
    [
        ("one:1,two:2/db", "one,two", "1,2", "read-write"),
        ("one,[::1]:2/db?sslmode=require", "one,::1", "5432,2", "read-write"),
        ("/db?host=one:1&host=two:2", "one,two", "1,2", "read-write"),
        ("one:1,two:2/db?target_session_attrs=primary", "one,two", "1,2", "primary"),
        ("one:1/db", "one", "1", None),
    ],
)
def test_host_lists_reach_libpq(address, hosts, ports, wanted):
    database = Database(f"postgres://me:s3,cr%40t@{address}")
    _, given = database.engine.dialect.create_connect_args(database.url)
    assert (given["host"], str(given["port"]), given["password"]) == (hosts, ports, "s3,cr@t")
    assert given.get("target_session_attrs") == wanted
    assert "one" in str(database)
    assert "s3" not in str(database)


def test_a_wrong_host_list_is_explained():
    with pytest.raises(StartupError, match="must look like"):
        Database("postgres://me@one:x,two:2/db")
