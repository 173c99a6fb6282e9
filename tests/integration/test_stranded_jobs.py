"""Whatever becomes of a job or of the process that trains, an accepted model gets finished."""

import shutil

import pytest

from tests.conftest import SETTINGS
from tests.support.data import QUICK, endless_job, records
from tests.support.databases import sql, url_of, workflows
from tests.support.faults import no_descriptors, strand
from tests.support.processes import Worker, answer
from tests.support.waiting import eventually

ROWS = records(60)


@pytest.mark.parametrize("loss", ["error", "deleted"])
def test_a_model_without_a_live_job_is_queued_again(each_server, loss):
    url = url_of(each_server)
    blocker = each_server.post_model(**endless_job())["id"]
    model = each_server.post_model(ROWS, params=QUICK)["id"]
    each_server.fitting(blocker)
    sql(url, "UPDATE models SET status = 'training', attempts = 1 WHERE id = :id", id=model)
    if loss == "error":
        assert strand(url) == 2
    else:
        sql(url, f"DELETE FROM {workflows(url)} WHERE workflow_uuid = :id", id=model)
    answer(each_server.http.post(f"/models/{blocker}/cancel"))
    each_server.predict(each_server.finished(model)["id"], ROWS[0])
    assert each_server.model(blocker)["status"] == "cancelled"


def test_a_worker_that_cannot_start_a_trainer(postgres, start_server, tmp_path):
    url, home, health = postgres.new_database(), tmp_path / "home", tmp_path / "health"
    home.mkdir()
    server = start_server("--no-worker", database_url=url)
    with Worker(tmp_path, "--health-file", str(health), database_url=url, **SETTINGS) as worker:
        worker.folder = home
        worker.start().ready()
        server.ready().train(ROWS, params=QUICK)

        with no_descriptors(worker):
            model = server.post_model(ROWS, params=QUICK)["id"]
            eventually(lambda: "Giving a job back" in worker.log, "the job to be given back")
            shutil.rmtree(home)
        server.finished(model)
        assert sql(url, "SELECT attempts FROM models WHERE id = :id", id=model) == [(1,)]

        failures = worker.log.count("cannot start; trying again")
        health.unlink(missing_ok=True)
        eventually(health.exists, "a heartbeat")
        with no_descriptors(worker):
            eventually(lambda: worker.log.count("cannot start; trying") > failures, "a failure")
            assert worker.stop() == 0
            assert "Traceback" not in worker.log
