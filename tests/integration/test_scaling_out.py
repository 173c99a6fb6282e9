"""Two API processes and two workers on one Postgres, started at once on an empty database."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support.data import QUICK, endless_job, records, slow_job
from tests.support.processes import Server, Worker, answer, problem
from tests.support.waiting import eventually

ROWS = records(60)


@pytest.fixture(scope="module")
def deployment(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("scaled")
    settings = {
        "database_url": postgres.new_database(),
        "training_nice": 0,
        "worker_timeout_seconds": 2,
    }
    servers = [Server(folder, "--no-worker", "--demo", **settings) for _ in range(2)]
    workers = [Worker(folder, **settings) for _ in range(2)]
    with ExitStack() as stack:
        for process in [stack.enter_context(each).start() for each in (*servers, *workers)]:
            process.ready()
        yield servers, workers


def running(workers, model):
    return [worker for worker in workers if model in worker.log]


def test_they_make_one_demo_and_distinct_versions(deployment):
    servers, _ = deployment
    with ThreadPoolExecutor(8) as pool:
        posts = [pool.submit(s.train, ROWS, name="shared", params=QUICK) for s in servers * 4]
    assert sorted(post.result()["version"] for post in posts) == [*range(1, 9)]
    assert servers[0].predict("shared", ROWS) == servers[1].predict("shared", ROWS)
    assert len(answer(servers[0].http.get("/models?name=demo"))["models"]) == 1


def test_outcomes_count_once_on_either_api_and_both_adapt_alike(deployment):
    servers, _ = deployment
    model = servers[0].train(ROWS, params=QUICK)["id"]

    def post(server, number):
        body, key = [row | {"y": number} for row in ROWS[:10]], {"Idempotency-Key": str(number)}
        answer(server.http.post(f"/models/{model}/outcomes", json=body, headers=key))

    def adapted(server):
        return server.predict(model, ROWS[0], intervals=["prediction"], adapt=True)

    with ThreadPoolExecutor(8) as pool:
        for task in [pool.submit(post, each, number) for number in range(10) for each in servers]:
            task.result()
    assert answer(servers[1].http.get(f"/models/{model}/monitor"))["n_outcomes"] == 100
    before = adapted(servers[1])
    post(servers[0], 10)
    assert before != adapted(servers[1]) == adapted(servers[0])


def test_what_one_api_has_said_holds_on_the_other_at_once(deployment):
    (one, other), _ = deployment
    body, busy = {"model": "live", "data": ROWS[0]}, True

    def keep_the_cache_warm():
        while busy:
            other.http.post("/predict", json=body)

    with ThreadPoolExecutor() as pool:
        pool.submit(keep_the_cache_warm)
        try:
            for version in range(1, 6):
                one.train(ROWS, name="live", params=QUICK)
                assert other.predict("live", ROWS[0])["model"]["version"] == version
            for version in range(5, 0, -1):
                assert other.predict("live", ROWS[0])["model"]["version"] == version
                assert one.http.delete("/models/live").status_code == 204
            problem(other.http.post("/predict", json=body), 404)
        finally:
            busy = False


def test_the_workers_train_side_by_side_and_either_api_cancels(deployment):
    (one, other), workers = deployment
    models = [one.post_model(**endless_job())["id"] for _ in range(2)]
    for model in models:
        other.fitting(model)
    assert running(workers, models[0]) != running(workers, models[1])
    for model in models:
        answer(other.http.post(f"/models/{model}/cancel"))
    one.train(ROWS, params=QUICK)


def test_a_worker_that_was_only_frozen_does_not_publish_again(deployment, is_undisturbed):
    (server, _), workers = deployment
    before = server.metric("boulevard_jobs_total", outcome="ready")
    model = server.post_model(**slow_job())["id"]
    server.fitting(model)
    [frozen] = running(workers, model)
    with frozen.frozen():
        published = server.finished(model)
    eventually(lambda: "no longer" in frozen.log, "the worker to find its job done")
    assert is_undisturbed(server, model)
    assert server.model(model) == published
    assert server.metric("boulevard_jobs_total", outcome="ready") == before + 1


def test_a_stopped_worker_hands_its_job_over(deployment, is_undisturbed):
    (server, _), workers = deployment
    model = server.post_model(**slow_job())["id"]
    server.fitting(model)
    assert running(workers, model)[0].stop() == 0
    assert is_undisturbed(server, model)


def test_once_one_api_has_moved_an_alias_the_other_acts_on_it(deployment):
    servers, _ = deployment
    for _ in range(2):
        servers[0].train(ROWS, name="moved", params=QUICK)
    for turn in range(8):
        version, (mover, asked) = 1 + turn % 2, servers[:: 1 if turn < 4 else -1]
        answer(mover.http.put("/models/moved/aliases/live", json={"version": version}))
        for _ in range(20):
            assert asked.predict("moved@live", ROWS[0])["model"]["version"] == version
