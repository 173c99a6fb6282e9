"""Each limit, set low on one server whose memory is capped."""

import contextlib
import gzip
import socket
import time

import httpx
import psutil
import pytest

from tests.support.data import QUICK, as_csv, records
from tests.support.processes import Server, answer, problem
from tests.support.waiting import eventually

LIMITS = {
    "max_upload_mb": 2,
    "max_json_mb": 1,
    "max_json_depth": 8,
    "max_rows": 500,
    "max_columns": 10,
    "max_categories": 20,
    "max_trees": 1000,
    "max_training_work": 2e5,
    "max_solve_work": 1e5,
    "max_answer_items": 100,
    "max_answer_mb": 0.15,
    "client_timeout_seconds": 1,
    "cache_mb": 0.001,
}
ROWS = records(100)
CSV = {"Content-Type": "text/csv"}
SPARE_BYTES = 768 * 2**20


def cap_memory(process):
    """Leave it less room than any one of these requests would take if it were let in."""
    if not hasattr(psutil, "RLIMIT_DATA"):
        return
    cap = process.memory_info().data + SPARE_BYTES
    process.rlimit(psutil.RLIMIT_DATA, (cap, cap))


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("limited"), training_nice=0, **LIMITS) as server:
        server.start().ready().train(ROWS, name="small", params=QUICK)
        cap_memory(psutil.Process(server.popen.pid))
        yield server
        assert server.is_ready()


def refused_by(response, status=422):
    body = problem(response, status)
    assert body["limit"] in body["detail"]
    return body["limit"].removeprefix("BOULEVARD_").lower()


def bomb():
    """About 1.5 MB that unpack to 1.5 GB."""
    return gzip.compress(b"a,y\n") + gzip.compress(b"1,2\n" * 2**22) * 90


BODIES = {
    "plain": lambda: {"content": b"1,2\n" * 2**20, "headers": CSV},
    "chunked": lambda: {"content": (b"1,2\n" * 2**16 for _ in range(16)), "headers": CSV},
    "a form": lambda: {"files": {"file": b"1,2\n" * 2**20}},
    "compressed": lambda: {"content": bomb(), "headers": CSV | {"Content-Encoding": "gzip"}},
    "a gzip file": lambda: {"content": bomb(), "headers": {"Content-Type": "application/gzip"}},
}


@pytest.mark.parametrize("kind", BODIES)
@pytest.mark.parametrize("path", ["/models?target=y", "/predict?model=small"])
def test_body_size(limited, kind, path):
    assert refused_by(limited.http.post(path, **BODIES[kind]()), 413) == "max_upload_mb"


def test_a_declared_size_is_refused_without_waiting_for_the_body(limited):
    with socket.create_connection(("127.0.0.1", limited.port), timeout=60) as connection:
        connection.sendall(
            b"POST /models HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n"
        )
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize("headers", [{"Content-Type": "application/json"}, {}])
def test_json_size_and_depth(limited, headers):
    def post(text):
        return limited.http.post("/predict", content=text, headers=headers)

    assert refused_by(post(b"[" + b"[]," * 500_000 + b"[]]"), 413) == "max_json_mb"
    assert refused_by(post(b"[" * 400_000 + b"]" * 400_000)) == "max_json_depth"


@pytest.mark.parametrize(
    ("limit", "rows"),
    [
        ("max_rows", records(501)),
        ("max_columns", [row | {f"c{j}": j for j in range(7)} for row in ROWS]),
        ("max_categories", [row | {"colour": f"c{i % 21}"} for i, row in enumerate(ROWS)]),
    ],
)
def test_the_size_of_a_table(limited, limit, rows):
    assert refused_by(limited.http.post("/models", json={"data": rows, "target": "y"})) == limit
    assert refused_by(limited.http.post("/models?target=y", content=as_csv(rows))) == limit


@pytest.mark.parametrize(("limit", "trees"), [("max_trees", 2**31 - 1), ("max_training_work", 999)])
def test_the_cost_of_training(limited, limit, trees):
    body = {"data": records(500), "target": "y", "params": {"n_estimators": trees}}
    assert refused_by(limited.http.post("/models", json=body)) == limit


@pytest.mark.parametrize(
    ("route", "fields", "limit"),
    [
        ("predict", {"data": ROWS, "variance": "exact"}, "max_solve_work"),
        ("predict", {"data": ROWS, "variance": "bound"}, "max_solve_work"),
        ("influence", {"data": ROWS, "top": 1}, "max_solve_work"),
        ("influence", {"data": ROWS[:2], "top": 51}, "max_answer_items"),
        ("contrast", {"data": records(101), "baseline": ROWS[0]}, "max_answer_items"),
        ("predict", {"data": records(501)}, "max_rows"),
    ],
)
def test_the_cost_of_a_question(limited, route, fields, limit):
    url = f"/models/small/{route}"
    assert refused_by(limited.http.post(url, json=fields)) == limit
    answer(limited.http.post(url, json=fields | {"data": ROWS[0]}))


def ask(server, route, rows, quantiles):
    query = {"quantiles": ",".join(str((i + 1) / 100) for i in range(quantiles))}
    if route == "infer":
        inputs = [
            {
                "name": name,
                "datatype": "BYTES",
                "shape": [len(rows)],
                "data": [r[name] for r in rows],
            }
            for name in ("a", "b", "colour")
        ]
        return server.http.post("/v2/models/small/infer", params=query, json={"inputs": inputs})
    path, _, form = route.partition(" ")
    query |= {"format": "csv"} if form == "to csv" else {}
    body = {"json": {"inputs" if path == "invocations" else "data": rows}}
    if form:
        body = {"content": as_csv(rows), "headers": CSV}
    return server.http.post(f"/models/small/{path}", params=query, **body)


@pytest.mark.parametrize(
    "route",
    [
        *("predict", "predict file", "invocations", "invocations file", "infer"),
        *("spreadsheet", "spreadsheet file", "spreadsheet to csv"),
    ],
)
@pytest.mark.parametrize(
    ("quantiles", "most", "limit"), [(25, 4, "MAX_ANSWER_ITEMS"), (20, 327, "MAX_ANSWER_MB")]
)
def test_every_route_bounds_its_answer(limited, route, quantiles, most, limit):
    ask(limited, route, records(most), quantiles).raise_for_status()
    # The bad cell shows that the rows were counted before any was used.
    rows = [ROWS[0] | {"a": "lots"}, *records(most)]
    refused = ask(limited, route, rows, quantiles)
    assert refused.status_code in (400, 422)
    assert limit in refused.text
    assert f"At most {most} rows" in refused.text


def test_rows_are_counted_and_not_their_lines(limited):
    rows = [row | {"note": "a\n" * 1200} for row in ROWS[:4]]
    ask(limited, "predict file", rows, 25).raise_for_status()


HEAD = b"POST /predict HTTP/1.1\r\nHost: localhost\r\n"


def test_stalled_connections_are_closed(limited):
    """Each goes on sending a byte now and then, but for the first."""
    starts = {
        b"": b"",
        HEAD + b"X-Long: ": b"HTTP/1.1 408",
        HEAD + b"Content-Length: 9999\r\n\r\n": b"HTTP/1.1 408",
        HEAD + b"Content-Length: 99999999999\r\n\r\n": b"HTTP/1.1 413",
    }
    with contextlib.ExitStack() as stack:
        address, heard = ("127.0.0.1", limited.port), dict.fromkeys(starts, b"")
        waiting = {
            start: stack.enter_context(socket.create_connection(address)) for start in starts
        }
        for start, connection in waiting.items():
            connection.sendall(start)
            connection.setblocking(False)

        def are_closed():
            for start, connection in list(waiting.items()):
                with contextlib.suppress(BlockingIOError):
                    try:
                        while data := connection.recv(9999):
                            heard[start] += data
                    except ConnectionError:
                        pass
                    del waiting[start]
                with contextlib.suppress(ConnectionError):
                    connection.send(b" " * bool(start))
            return not waiting

        eventually(are_closed, "the connections to close", 20)
    assert {start: data[:12] for start, data in heard.items()} == starts


def test_a_slow_but_steady_upload_and_an_idle_connection_are_left_open(limited):
    def slowly(content):
        for start in range(0, len(content), 1100):
            yield content[start : start + 1100]
            time.sleep(0.3)

    idle = limited.http.get("/health/live").extensions["network_stream"]
    with httpx.Client(base_url=limited.url, trust_env=False) as other:
        answer(other.post("/predict?model=small", content=slowly(as_csv(records(500)))))
    assert limited.http.get("/health/live").extensions["network_stream"] is idle


def test_endless_headers_are_refused(limited):
    with socket.create_connection(("127.0.0.1", limited.port), timeout=60) as connection:
        connection.sendall(HEAD + b"X-Long: ")
        with pytest.raises(ConnectionError):
            connection.sendall(b"a" * 2**26)


def test_the_cache_stays_within_its_size(limited):
    limited.train(ROWS, name="second", params=QUICK)
    before = limited.metric("boulevard_cache_evictions_total")
    first, _, again = (limited.predict(ref, ROWS[0]) for ref in ("small", "second", "small"))
    assert first == again
    assert limited.metric("boulevard_cache_models") == 1
    assert limited.metric("boulevard_cache_evictions_total") >= before + 2


def test_the_queue_and_the_size_of_a_model(start_server, database_url):
    limits = {"max_queued_jobs": 2, "max_model_mb": 5}
    server = start_server("--no-worker", database_url=database_url, **limits).ready()

    def post(key, **params):
        body = {"data": ROWS, "target": "y", "params": QUICK | params}
        return server.http.post("/models", json=body, headers={"Idempotency-Key": key})

    assert refused_by(post("large", n_estimators=20_000)) == "max_model_mb"
    first, _ = answer(post("1"), 202), answer(post("2"), 202)
    assert refused_by(full := post("3"), 429) == "max_queued_jobs"
    assert int(full.headers["retry-after"]) > 0
    assert answer(post("1"), 202) == first
    assert server.metric("boulevard_queue_depth") == 2
    answer(server.http.post(f"/models/{first['id']}/cancel"))
    answer(post("3"), 202)
