"""Dear work has a bounded lane, and ends with its caller."""

import gzip
import json
import socket
from contextlib import ExitStack

import psutil
import pytest

from tests.support.data import QUICK, as_csv, records
from tests.support.processes import Server, answer, problem
from tests.support.waiting import eventually

ROW = records(1)


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    settings = {"training_nice": 0, "client_timeout_seconds": 0.2, "max_solve_work": 1e15}
    with Server(tmp_path_factory.mktemp("busy"), **settings) as server:
        server.start().ready()
        server.train(records(3000), name="m", params=QUICK | {"n_estimators": 400})
        server.train(records(100), name="narrow", features=["a"], params=QUICK)
        yield server


def send(stack, server, path, body):
    """The request is sent, and its connection stays open until the stack ends."""
    connection = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
    connection.sendall(head.encode() + body)
    return connection


def work(server, lane="dear"):
    return server.metric("boulevard_work", lane=lane)


def test_a_full_lane_refuses_more_and_holds_up_no_other(busy):
    long = as_csv(records(20_000))  # a quarter of an hour of explaining
    with ExitStack() as callers:
        for taken in range(13):
            refusal = send(callers, busy, "/models/m/explain", long)
            eventually(lambda: work(busy) > taken or busy.log.count('"status":503'), "its lane")  # noqa: B023
            if work(busy) == taken:
                break
        assert refusal.recv(12) == b"HTTP/1.1 503"
        refused = busy.http.post("/models/m/explain", content=long)
        problem(refused, 503, "busy")
        assert int(refused.headers["retry-after"]) > 0

        for path in ("/models/m/predict", "/models/m/explain", "/tables/preview"):
            answer(busy.http.post(path, content=as_csv(ROW), timeout=60))
        answer(busy.http.get("/models/m/effects/a", timeout=60))
        assert work(busy) == taken
    eventually(lambda: work(busy) == 0, "the work to stop", 30)
    assert busy.metric("boulevard_request_duration_seconds_count", status="499") == taken


@pytest.mark.parametrize("route", ["influence", "predict?variance=exact"])
def test_other_dear_work_stops_when_its_caller_leaves(busy, route):
    with ExitStack() as callers:
        send(callers, busy, f"/models/m/{route}", as_csv(records(50_000)))
        eventually(lambda: work(busy), "the work to begin")
    eventually(lambda: work(busy) == 0, "the work to stop", 30)


@pytest.mark.parametrize(
    ("route", "lane"),
    [("predict", "batch"), ("spreadsheet?variance=exact", "dear"), ("explain", "questions")],
)
def test_long_work_in_a_small_request_stays_out_of_the_ordinary_lane(busy, route, lane):
    header, line = as_csv(ROW).splitlines(keepends=True)
    rows = {"batch": 9_000_000, "dear": 5000, "questions": 5}[lane]
    with ExitStack() as callers:
        for _ in range(1 + 29 * (lane == "questions")):
            send(callers, busy, f"/models/m/{route}", gzip.compress(header + line * rows, 1))
        eventually(lambda: work(busy, lane) and not work(busy, "ordinary"), "its lane", 30)
    eventually(lambda: work(busy, lane) == 0, "the work to stop", 30)


def test_a_table_is_stored_even_if_its_poster_leaves(busy):
    body = as_csv(records(1000)) + as_csv(records(1000)).partition(b"\n")[2] * 200
    with ExitStack() as callers:
        send(callers, busy, "/models?name=left&target=y", body)
        eventually(lambda: work(busy, "ordinary") or "left@1" in busy.log, "the work to begin")
    eventually(lambda: busy.http.delete("/models/left").is_success, "the model", 30)


def test_a_long_answer_passes_through_a_file_and_waits_only_so_long_for_its_reader(busy):
    rows, process = 200_000, psutil.Process(busy.popen.pid)
    tensor = {"name": "x", "datatype": "INT8", "shape": [rows, 1], "data": [0, 1] * (rows // 2)}
    parameters = {"quantiles": ",".join(str(i / 100) for i in range(1, 21))}
    body = json.dumps({"inputs": [tensor], "parameters": parameters | {"binary_data_output": True}})
    response = busy.http.post("/v2/models/narrow/infer", content=body).raise_for_status()
    head = int(response.headers["inference-header-content-length"])
    assert json.loads(response.content[:head])["outputs"][-1]["shape"] == [rows, 20]
    last = busy.predict("narrow", [[1]], quantiles=[0.2])["predictions"][0]["quantiles"]
    assert memoryview(response.content[head:]).cast("d")[-1:].tolist() == last

    with ExitStack() as callers:
        unread = send(callers, busy, "/v2/models/narrow/infer", body.encode())
        assert unread.recv(12) == b"HTTP/1.1 200"
        port = unread.getsockname()[1]
        eventually(
            lambda: all(each.raddr[1:] != (port,) for each in process.net_connections()),
            "the connection to be closed",
            30,
        )
