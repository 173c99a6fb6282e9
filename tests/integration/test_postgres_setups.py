"""Postgres as it is found in the field: shared, pooled, and with roles that may do little."""

import re
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.data import QUICK, records
from tests.support.databases import sql
from tests.support.examples import ROOT
from tests.support.processes import BOULEVARD, environment
from tests.support.proxies import pgbouncer

ROWS = records(60)


def migrate(url):
    env = environment(database_url=url)
    return subprocess.run([BOULEVARD, "migrate"], env=env, capture_output=True, text=True)


def new_role(url):
    """Its name, and the URL with it."""
    name = f"r{uuid.uuid4().hex}"
    sql(url, f"CREATE ROLE {name} LOGIN PASSWORD 'word'")
    return name, re.sub("//.*@", f"//{name}:word@", url)


def test_deployments_in_different_schemas_keep_their_own_jobs(start_server, postgres):
    url = postgres.new_database()
    role, as_role = new_role(url)
    sql(url, f"CREATE SCHEMA blue; CREATE SCHEMA AUTHORIZATION {role}")
    sql(url, f"ALTER ROLE {role} SET search_path = {role}")
    urls = [url, f"{url}?options=-csearch_path%3Dblue", as_role]
    servers = [start_server(database_url=each) for each in urls]
    posted = [(s, s.ready().post_model(ROWS, params=QUICK)["id"]) for s in servers * 3]
    for server, model in posted:
        server.finished(model)
    assert not any("had no job" in server.log for server in servers)
    # The role may make no schema, so its queue stands beside its tables.
    queues = sql(url, "SELECT schemaname FROM pg_tables WHERE tablename = 'workflow_status'")
    assert sorted(queues) == [("dbos",), ("dbos_blue",), (role,)]


def test_a_pooler_in_transaction_mode(start_server, postgres):
    with pgbouncer(postgres, postgres.new_database()) as url:
        server, other = (
            start_server(database_url=url),
            start_server("--no-worker", database_url=url),
        )

        def use(each):
            model = each.ready().train(ROWS, name="pooled", params=QUICK)["id"]
            return each.predict(model, ROWS)["predictions"]

        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(use, [server, other] * 6))
        assert found == found[:1] * 12
        events = [event for event in server.events + other.events if event["level"] != "info"]
        assert events == []


def test_a_schema_that_a_pooler_drops_is_noticed(postgres):
    url = postgres.new_database()
    sql(url, "CREATE SCHEMA blue")
    with pgbouncer(postgres, url) as pooled:
        refused = migrate(f"{pooled}?options=-csearch_path%3Dblue")
    assert refused.returncode == 1
    assert "ALTER ROLE ... SET search_path = blue" in refused.stderr
    assert sql(url, "SELECT 1 FROM pg_tables WHERE schemaname IN ('public', 'blue')") == []


@pytest.mark.parametrize("granted", ["USAGE", "USAGE, CREATE"])
def test_a_role_without_create_is_told_what_to_grant(postgres, granted):
    url = postgres.new_database()
    role, as_role = new_role(url)
    sql(url, f"GRANT {granted} ON SCHEMA public TO {role}")
    refused = migrate(as_role)
    assert refused.returncode == 1
    assert "GRANT CREATE" in refused.stderr
    assert not re.search("Traceback|Check BOULEVARD_DATABASE_URL", refused.stderr)


def test_the_documented_grants_are_enough_to_serve(start_server, postgres):
    url = postgres.new_database()
    role, as_role = new_role(url)
    assert migrate(url).returncode == 0
    [grants] = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)
    sql(url, grants.replace("app", role))
    server = start_server(database_url=as_role).ready()
    assert server.http.delete(f"/models/{server.train(ROWS, params=QUICK)['id']}").is_success
