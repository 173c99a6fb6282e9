"""A database that goes away, hangs or fills up."""

import psutil
import pytest

from tests.support.data import QUICK, as_csv, records, slow_job
from tests.support.databases import sql, workflows
from tests.support.faults import hand_over, read_only
from tests.support.postgres import PASSWORD, Postgres
from tests.support.processes import Server, answer, problem
from tests.support.waiting import eventually, free_port

ROWS = records(60)
BODY = {"data": ROWS, "target": "y", "params": QUICK}


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with Postgres() as postgres:
        url = postgres.new_database()
        settings = {"database_url": url, "training_nice": 0, "worker_timeout_seconds": 2}
        with Server(tmp_path_factory.mktemp("outages"), **settings) as server:
            server.start().ready().train(ROWS, name="old", params=QUICK)
            yield server, postgres, url
            assert PASSWORD not in server.log


def assert_unavailable(server):
    http = server.http
    # The client's timeout is what makes "prompt" a requirement.
    for response in (
        http.get("/health/ready", timeout=10),
        http.get("/models", timeout=10),
        http.post("/predict", json={"model": "never-asked-for", "data": ROWS[0]}, timeout=10),
        http.post("/models", json=BODY, timeout=10),
    ):
        problem(response, 503, "database_unavailable")
        assert "retry-after" in response.headers
    answer(http.get("/health/live"))
    assert server.metric("boulevard_database_up") == 0


def assert_stale(server, before):
    for ref in ("old", "old@1", before["model"]["id"]):
        response = server.http.post("/predict", json={"model": ref, "data": ROWS}, timeout=10)
        assert answer(response)["predictions"] == before["predictions"]
        assert "may be stale" in response.json()["warnings"][0]
        assert int(response.headers["boulevard-stale"]) >= 0
    for path in ("/health/predict", "/v2/health/ready", "/v2/models/old", "/models/old"):
        answer(server.http.get(path, timeout=10))


def test_postgres_restarts_while_idle(deployment):
    server, postgres, _ = deployment
    before = server.predict("old", ROWS)
    server.predict(server.train(ROWS, name="deleted", params=QUICK)["name"], ROWS)
    server.http.delete("/models/deleted").raise_for_status()
    postgres.stop()
    assert_unavailable(server)
    assert_stale(server, before)
    for route in ("explain", "invocations", "spreadsheet?format=csv"):
        csv = {"content": as_csv(ROWS[:2]), "headers": {"Content-Type": "text/csv"}}
        response = server.http.post(f"/models/old/{route}", **csv).raise_for_status()
        assert "may be stale" in response.headers.get("boulevard-warnings", response.text)
    problem(server.http.post("/models/deleted/predict", json=ROWS), 503, "database_unavailable")
    postgres.start()
    assert server.is_ready()
    assert server.predict("old", ROWS) == before
    server.train(ROWS, params=QUICK)


def test_stale_answers_end_after_their_time(deployment, start_server):
    _, postgres, url = deployment
    server = start_server("--no-worker", database_url=url, stale_seconds=1.5).ready()
    server.predict("old", ROWS)
    postgres.stop()
    try:
        eventually(lambda: server.http.get("/health/predict").status_code == 503, "the end", 20)
        problem(server.http.post("/models/old/predict", json=ROWS), 503, "database_unavailable")
    finally:
        postgres.start()


def test_postgres_crashes_mid_job(deployment, is_undisturbed):
    server, postgres, _ = deployment
    running, queued = (server.post_model(**slow_job())["id"] for _ in range(2))
    server.fitting(running)
    trainer = server.trainer()
    postgres.stop("immediate")
    assert_unavailable(server)
    eventually(lambda: trainer.cpu_percent(0.3) == 0, "the fit to end with nowhere to go")
    postgres.start()
    assert is_undisturbed(server, running)
    assert is_undisturbed(server, queued)


def test_postgres_is_read_only_mid_job(deployment, is_undisturbed):
    server, _, url = deployment
    before = server.predict("old", ROWS)
    running, queued = (server.post_model(**slow_job())["id"] for _ in range(2))
    server.fitting(running)
    trainer = server.trainer()
    with read_only(url):
        for response in (
            server.http.get("/health/ready"),
            server.http.post("/models", json=BODY),
            server.http.post(f"/models/{queued}/cancel"),
            server.http.delete("/models/old"),
        ):
            problem(response, 503, "database_unavailable")
        assert server.predict("old", ROWS) == before
        eventually(lambda: trainer.cpu_percent(0.3) == 0, "the fit to end with nowhere to go")
    assert is_undisturbed(server, running)
    assert is_undisturbed(server, queued)
    assert sql(url, "SELECT attempts FROM models WHERE id = :id", id=running) == [(1,)]


def test_a_failover_between_the_hosts_of_one_url(deployment, start_server):
    _, first, _ = deployment
    url = first.new_database()
    with first.standby() as second:
        hosts = f"127.0.0.1:{free_port()},127.0.0.1:{second.port},127.0.0.1:{first.port}"
        server = start_server(database_url=url.replace(f"127.0.0.1:{first.port}", hosts)).ready()
        model = server.train(ROWS, params=QUICK)["id"]
        before, copy = server.predict(model, ROWS), url.replace(f":{first.port}", f":{second.port}")
        eventually(lambda: sql(copy, "SELECT 1 FROM models WHERE status = 'ready'"), "the copy")
        with read_only(url):  # The old primary stays up, and keeps its connections.
            for _ in range(2):  # The first try ends the connections that there were.
                problem(server.http.get("/health/ready"), 503, "database_unavailable")
                answer(server.http.get("/health/predict"))
                assert server.model(model)["status"] == "ready"
                from_standby = server.predict(model, ROWS)
                assert from_standby["predictions"] == before["predictions"]
                assert "may be stale" in from_standby["warnings"][0]
            second.promote()
            eventually(server.is_ready, "the new primary to be found")
            assert (
                server.predict(server.train(ROWS, params=QUICK)["id"], ROWS)["predictions"]
                == (before["predictions"])
            )
        assert sql(copy, "SELECT count(*) FROM models") == [(2,)]
        server.kill()


def test_postgres_hangs(deployment):
    server, postgres, _ = deployment
    before = server.predict("old", ROWS)
    main = psutil.Process(postgres.pid)
    main.suspend()
    frozen = main.children()
    try:
        for process in frozen:
            process.suspend()
        problem(server.http.get("/health/ready", timeout=10), 503, "database_unavailable")
        assert_stale(server, before)
    finally:
        for process in (*frozen, main):
            process.resume()
    server.train(ROWS, params=QUICK)


def test_a_job_whose_handover_was_cut_off_is_run(deployment):
    server, _, url = deployment
    model = server.train(ROWS, params=QUICK)["id"]
    job = f"SELECT 1 FROM {workflows(url)} WHERE workflow_uuid = :id"
    eventually(lambda: not sql(url, job, id=model), "the job to end and be swept up")
    # The queue has given the job to this living worker, which never heard of it.
    sql(url, "DELETE FROM blob_parts WHERE model_id = :id AND kind = 'model'", id=model)
    [worker] = [event["worker"] for event in server.events if "worker" in event]
    hand_over(url, model, worker, "queued")
    server.predict(server.finished(model)["id"], ROWS[0])


def test_a_full_disk_under_postgres(deployment):
    server, _, url = deployment
    sql(
        url,
        "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE disk_full USING MESSAGE = 'No space left on device'; END $$",
    )
    fill = "CREATE OR REPLACE TRIGGER no_room BEFORE INSERT ON blob_parts FOR EACH ROW "
    sql(url, fill + "WHEN (NEW.kind = 'model') EXECUTE FUNCTION no_room()")
    unstored = server.model(server.post_model(ROWS, params=QUICK)["id"], wait=200)
    assert unstored["status"] == "failed"
    assert "disk" in unstored["error"]

    sql(url, fill + "EXECUTE FUNCTION no_room()")
    problem(server.http.post("/models", json=BODY | {"name": "old"}), 507, "disk_full")
    sql(url, "DROP TRIGGER no_room ON blob_parts")
    assert server.train(ROWS, name="old", params=QUICK)["version"] == 2


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_full_disk_under_sqlite(start_server, tmp_path):
    server = start_server().ready()
    server.train(ROWS, name="old", params=QUICK)
    before = server.predict("old", ROWS)
    process = psutil.Process(server.popen.pid)
    unlimited = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (4 * 2**20, unlimited[1]))

    for rows in (400_000, 3_000_000):  # too much for the database, then for a temporary file
        table = b"a,y\n" + b"1,2\n3,4\n" * (rows // 2)
        problem(server.http.post("/models?name=old&target=y", content=table), 507, "disk_full")
    assert server.predict("old", ROWS) == before

    process.rlimit(psutil.RLIMIT_FSIZE, unlimited)
    assert server.train(ROWS, name="old", params=QUICK)["version"] == 2
    assert sql(f"sqlite:///{tmp_path / 'boulevard.db'}", "PRAGMA integrity_check") == [("ok",)]
