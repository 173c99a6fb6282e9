import random
import time

from tests.support.data import QUICK, endless_job, records
from tests.support.processes import answer, problem

ROWS = records(60)


def test_cancel_when_queued_mid_fit_and_just_finished(each_server):
    http = each_server.http
    running, queued = (each_server.post_model(**endless_job())["id"] for _ in range(2))
    following = each_server.post_model(ROWS, params=QUICK)["id"]
    each_server.fitting(running)
    assert each_server.model(queued, wait=0.2)["status"] == "queued"

    for model_id in (queued, running, running):
        cancelled = answer(http.post(f"/models/{model_id}/cancel"))
        assert (cancelled["status"], cancelled["error"]) == ("cancelled", None)
    each_server.finished(following)
    problem(http.post(f"/models/{following}/cancel"), 409, "already_finished")
    assert each_server.model(running) == cancelled
    assert each_server.model(queued)["status"] == "cancelled"
    problem(http.get(f"/models/{running}/export"), 409, "model_not_ready")


def test_cancel_and_delete_racing_with_completion_give_one_outcome(each_server):
    http, rng, statuses = each_server.http, random.Random(0), {}
    each_server.train(ROWS, params=QUICK)
    start = time.monotonic()
    each_server.train(ROWS, params=QUICK)
    lifetime = time.monotonic() - start

    for turn in range(12):
        model_id = each_server.post_model(ROWS, params=QUICK)["id"]
        time.sleep(rng.uniform(0, 1.5 * lifetime))
        if turn % 2:
            assert http.delete(f"/models/{model_id}").status_code == 204
            statuses[model_id] = None
        else:
            code = http.post(f"/models/{model_id}/cancel").status_code
            statuses[model_id] = {200: "cancelled", 409: "ready"}[code]

    each_server.train(ROWS, params=QUICK)  # The queue goes on, and every earlier job is over.
    for model_id, status in statuses.items():
        found = http.get(f"/models/{model_id}")
        assert (found.json()["status"] if found.is_success else None) == status
        predicted = http.post(f"/models/{model_id}/predict", json={"data": ROWS[0]})
        assert predicted.status_code == {"ready": 200, "cancelled": 409, None: 404}[status]
