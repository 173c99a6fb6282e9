import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from service.settings import Settings, variable
from tests.support.data import QUICK, records
from tests.support.postgres import PASSWORD
from tests.support.processes import BOULEVARD, answer, environment
from tests.support.waiting import eventually, free_port

ROWS = records(40)


def test_a_request_has_one_id_in_its_answer_and_in_the_log(server):
    made = server.http.get("/models/nobody", headers={"X-Request-ID": 'not "safe"'})
    kept = server.http.get("/models/nobody", headers={"X-Request-ID": "trace-17"})
    assert re.fullmatch("[0-9a-f]{32}", made.headers["x-request-id"])
    assert kept.headers["x-request-id"] == "trace-17"
    [event] = eventually(
        lambda: [event for event in server.events if event.get("request_id") == "trace-17"],
        "the request's line",
    )
    assert (event["method"], event["route"], event["status"]) == ("GET", "/models/{ref}", 404)


def test_metrics_count_requests_jobs_and_one_load_for_many_callers(each_server):
    def counts():
        requests = {"route": "/predict", "status": "200"}
        return (
            each_server.metric("boulevard_jobs_total", outcome="ready"),
            each_server.metric("boulevard_cache_loads_total"),
            each_server.metric("boulevard_request_duration_seconds_count", **requests),
        )

    each_server.predict(each_server.train(ROWS, params=QUICK)["id"], ROWS[0])
    jobs, loads, requests = counts()
    model = each_server.train(records(2000), params=QUICK)["id"]
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(each_server.predict, [model] * 16, [ROWS[0]] * 16))
    assert answers == answers[:1] * 16
    assert counts() == (jobs + 1, loads + 1, requests + 16)
    assert answer(each_server.http.get("/health/live")) == {"status": "live"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_rows": "many"}, "BOULEVARD_MAX_ROWS"),
        ({"database_url": f"mysql://me:{PASSWORD}@localhost/db"}, "must look like"),
        ({"database_url": "sqlite:///no/such/folder.db"}, "unable to open"),
        ({"database_url": "postgres://me:" + PASSWORD + "@127.0.0.1:{port}/db"}, "Cannot use"),
    ],
)
def test_a_wrong_setting_is_explained_without_the_password(tmp_path, settings, words):
    env = environment(**{key: text.format(port=free_port()) for key, text in settings.items()})
    done = subprocess.run(
        [BOULEVARD, "migrate"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert words in done.stderr
    assert not re.search(f"{PASSWORD}|Traceback", done.stderr)


def test_a_port_in_use_is_explained(server, tmp_path):
    command = [BOULEVARD, "serve", "--port", str(server.port)]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, timeout=60)
    assert done.returncode == 1
    assert b"--port" in done.stderr


def test_the_command_line_starts_without_the_servers_imports():
    heavy = "{'fastapi', 'numba', 'sqlalchemy', 'dbos'}"
    code = f"import sys, service.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`{variable(name)}`" not in page] == []
