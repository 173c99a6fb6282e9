"""Processes that are killed or stopped, at each stage of a job."""

import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import psutil
import sqlalchemy as sa

from tests.support.data import QUICK, endless_job, records, slow_job
from tests.support.databases import connected, sql, workflows
from tests.support.faults import hand_over
from tests.support.processes import answer
from tests.support.waiting import eventually

ROWS = records(60)
COMPOSE_GRACE_SECONDS = 10


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def kill_leaving_no_orphan(process):
    children = process.children()
    assert children
    process.kill()
    eventually(lambda: all(map(is_gone, children)), "the children to end", 30)


def test_kill_9_loses_no_model_and_no_job(start_server, database_url, is_undisturbed):
    server = start_server(database_url=database_url).ready()
    done = server.train(ROWS, params=QUICK)["id"]
    before = server.model(done), server.predict(done, ROWS)
    running, queued = (server.post_model(**slow_job())["id"] for _ in range(2))
    server.fitting(running)
    kill_leaving_no_orphan(server)
    assert sorted(sql(database_url, "SELECT status FROM models")) == [
        ("queued",),
        ("ready",),
        ("training",),
    ]
    # As if the kill had come after `done` was published, but before the queue was told.
    table = workflows(database_url)
    hand_over(database_url, done, "a worker that has died")

    server.start().ready()
    assert is_undisturbed(server, running)
    assert is_undisturbed(server, queued)
    unfinished = f"SELECT 1 FROM {table} WHERE status != 'SUCCESS'"
    eventually(lambda: not sql(database_url, unfinished), "the queue to empty")
    assert (server.model(done), server.predict(done, ROWS)) == before
    assert server.metric("boulevard_jobs_total") == 3


def test_a_worker_killed_while_storing_is_replaced(
    start_server, start_worker, postgres, is_undisturbed
):
    url = postgres.new_database()
    server, first = start_server("--no-worker", database_url=url), start_worker(database_url=url)
    model = server.ready().post_model(**slow_job())["id"]
    server.fitting(model)
    with connected(url) as connection:
        connection.execute(sa.text("LOCK blob_parts IN SHARE MODE"))
        second = start_worker(database_url=url)
        storing = "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = 'blob_parts'::regclass"
        eventually(lambda: sql(url, storing), "the model to be half stored")
        kill_leaving_no_orphan(first)
    assert is_undisturbed(server, model)
    assert "Model ready" in second.log
    assert server.metric("boulevard_jobs_total") == 1


def test_a_job_that_always_kills_its_process_fails_and_the_queue_goes_on(each_server):
    deadly = each_server.post_model(**endless_job())["id"]
    following = each_server.post_model(ROWS, params=QUICK)["id"]
    kills = 0

    def attempts():
        return sum(
            e["message"] == "Training" and e["model_id"] == deadly for e in each_server.events
        )

    def kill_each_attempt():
        nonlocal kills
        if attempts() > kills:
            each_server.trainer().kill()
            kills += 1
        return each_server.model(deadly)["status"] == "failed"

    eventually(kill_each_attempt, "the job to be given up")
    assert kills == 5
    assert "memory" in each_server.model(deadly)["error"]
    each_server.finished(following)


def test_a_fit_that_runs_out_of_memory_fails_alone(server):
    server.train(ROWS, params=QUICK)
    trainer = server.trainer()
    cap = trainer.memory_info().data + 40 * 2**20
    trainer.rlimit(psutil.RLIMIT_DATA, (cap, cap))
    greedy = server.post_model(records(20_000), params=QUICK | {"n_estimators": 3_000})
    failed = server.model(greedy["id"], wait=200)
    assert failed["status"] == "failed"
    assert "memory" in failed["error"]
    if not is_gone(trainer):
        trainer.kill()  # Its successor has no cap.
    server.train(ROWS, params=QUICK)


def test_sigterm_ends_requests_and_requeues_the_job(start_server, database_url):
    server = start_server(database_url=database_url).ready()
    server.train(ROWS, name="done", params=QUICK)
    model = server.post_model(**endless_job())["id"]
    server.fitting(model)
    children, body = server.children(), b'{"model": "done", "data": [[0, 0, "red"]]}'
    head = b"POST /predict HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % len(body)
    with (
        ThreadPoolExecutor() as pool,
        socket.create_connection(("127.0.0.1", server.port), timeout=60) as in_flight,
    ):
        waiting = pool.submit(server.http.get, f"/models/{model}?wait=300")
        in_flight.sendall(head + body[:10])
        server.model(model, wait=0.5)  # Both requests have arrived by the end of this.
        server.popen.send_signal(signal.SIGTERM)
        assert answer(waiting.result())["status"] == "training"
        in_flight.sendall(body[10:])
        assert in_flight.recv(100).startswith(b"HTTP/1.1 200")
    assert server.popen.wait(COMPOSE_GRACE_SECONDS) == 0
    eventually(lambda: all(map(is_gone, children)), "the children to end", 30)
    state = sql(database_url, "SELECT status, attempts FROM models WHERE id = :id", id=model)
    assert state == [("queued", 0)]

    # No heartbeat has to time out first.
    start_server(database_url=database_url, worker_timeout_seconds=600).ready().fitting(model)
