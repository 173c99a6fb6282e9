"""The service over HTTP: throughput, latency, start-up and scale.

Needs Linux, and `wrk` on the PATH. All traffic stays on loopback.
"""

import io
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import IO, Any, Literal, NamedTuple

import numpy as np
import polars as pl
import psutil

from benchmarks.large_table import friedman, peak_mb
from tests.support.postgres import Postgres
from tests.support.processes import Server, answer

CSV = {"Content-Type": "text/csv"}
CONNECTIONS = 16
MOST_PREDICTED = 1_000_000
_REPORT = """
done = function(summary, latency)
  local e = summary.errors
  io.write(string.format("RESULT %f %f %f %d\\n", 1e6 * summary.requests / summary.duration,
    latency:percentile(50) / 1000, latency:percentile(99) / 1000,
    e.connect + e.read + e.write + e.status + e.timeout))
end
"""


class Load(NamedTuple):
    requests_a_second: float
    p50_ms: float
    p99_ms: float


class OneRow(NamedTuple):
    """Medians over rounds in which the three loads take turns."""

    trivial: Load
    idle: Load
    training: Load

    @property
    def throughput_ratio(self) -> float:
        return self.idle.requests_a_second / self.trivial.requests_a_second


class Scale(NamedTuple):
    upload_to_ready_seconds: float
    largest_process_mb: float
    all_processes_mb: float
    """At one time. Postgres' own are not among them."""
    model_mb: float
    predict_seconds: float
    predict_peak_mb: float


def synthetic(n_rows: int) -> pl.DataFrame:
    """The target `y` is last."""
    X, y = friedman(n_rows)
    return pl.DataFrame(X, schema=[f"c{j}" for j in range(X.shape[1])]).with_columns(y=y)


@contextmanager
def serving(**settings: Any) -> Iterator[Server]:
    """A ready server with the default settings but for these, on a new SQLite database."""
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), **settings) as server:
        yield server.start().ready()


def upload(server: Server, file: bytes | IO[bytes], target: str) -> str:
    """Train with the default parameters, and return the model's id once it is ready."""
    query = {"target": target, "wait": "300"}
    # As a file, because httpx takes quadratic time to send one long string of bytes.
    content = io.BytesIO(file) if isinstance(file, bytes) else file
    model = answer(server.http.post("/models", content=content, params=query, timeout=900), 202)
    while model["status"] in ("queued", "training"):
        model = server.model(model["id"], wait=300)
    assert model["status"] == "ready", model
    return str(model["id"])


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _csv(table: pl.DataFrame) -> bytes:
    return table.write_csv().encode()


def start_to_ready(repeats: int = 5) -> float:
    """Seconds from starting `boulevard serve` to its first ready answer, once compiled."""
    with serving() as server:
        times = []
        for _ in range(repeats):
            server.stop()
            times.append(_seconds(lambda: server.start().ready()))
    return median(times)


def upload_to_ready(table: pl.DataFrame, repeats: int = 5) -> float:
    """Seconds from posting the table as CSV to its model being ready. The target is last."""
    csv = _csv(table)
    with serving() as server:
        return median(
            _seconds(lambda: upload(server, csv, table.columns[-1])) for _ in range(repeats)
        )


def batch_over_http(table: pl.DataFrame, rows: pl.DataFrame, repeats: int = 9) -> dict[str, float]:
    """Seconds to get intervals for `rows`, by the format used both ways: `json` and `csv`."""
    records = json.dumps({"data": rows.to_dicts()}).encode()
    requests = {
        "json": (records, {"Content-Type": "application/json"}),
        "csv": (_csv(rows), CSV | {"Accept": "text/csv"}),
    }
    with serving() as server:
        url = f"/models/{upload(server, _csv(table), table.columns[-1])}/predict"

        def once(body: bytes, headers: dict[str, str]) -> float:
            return _seconds(
                lambda: server.http.post(url, content=body, headers=headers).raise_for_status()
            )

        return {
            name: median(once(*request) for _ in range(repeats))
            for name, request in requests.items()
        }


def _load(server: Server, path: str, body: object, seconds: int) -> Load:
    script = server.folder / "load.lua"
    request = (
        f'wrk.method = "POST"\nwrk.body = [==[{json.dumps(body)}]==]\n'
        'wrk.headers["Content-Type"] = "application/json"\n'
    )
    script.write_text((request if body else "") + _REPORT)
    command = [
        "wrk",
        "-t1",
        f"-c{CONNECTIONS}",
        f"-d{seconds}s",
        "-s",
        str(script),
        server.url + path,
    ]
    *figures, failures = subprocess.check_output(command, text=True).split("RESULT")[1].split()
    assert failures == "0", f"{failures} requests failed"
    return Load(*map(float, figures))


def one_row(table: pl.DataFrame, seconds: int = 4, rounds: int = 3) -> OneRow:
    """One-row `/predict` on a model of this table, idle and while another model trains."""
    launcher = [sys.executable, str(Path(__file__).with_name("trivial_route.py"))]
    long_job = _csv(synthetic(100_000))
    long_query = {"target": "y", "params": json.dumps({"n_estimators": 5_000, "max_depth": 10})}
    with serving() as server, Server(server.folder, launcher=launcher) as yardstick:
        yardstick.start().ready()
        model = upload(server, _csv(table), table.columns[-1])
        body = {"model": model, "data": table.drop(table.columns[-1]).head(1).to_dicts()}
        loads = []
        for _ in range(rounds):
            trivial = _load(yardstick, "/health/ready", None, seconds)
            idle = _load(server, "/predict", body, seconds)
            job = answer(server.http.post("/models", content=long_job, params=long_query), 202)[
                "id"
            ]
            server.fitting(job)
            loads.append((trivial, idle, _load(server, "/predict", body, seconds)))
            answer(server.http.post(f"/models/{job}/cancel"))  # a 409 if it had ended too soon
            server.train(synthetic(20).to_dicts())  # Wait for the next trainer to be warm and idle.
    return OneRow(*(Load(*figures) for figures in np.median(loads, axis=0).tolist()))


class _Memory:
    """The peaks of a server and its children, some of which last for seconds only."""

    def __init__(self, server: Server) -> None:
        self.largest_mb = self.total_mb = 0.0
        self._server, self._done = psutil.Process(server.popen.pid), threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> "_Memory":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._done.wait(0.1):
            with suppress(psutil.NoSuchProcess, OSError):
                family = [self._server, *self._server.children(recursive=True)]
                self.largest_mb = max(self.largest_mb, *(peak_mb(each.pid) for each in family))
                total = sum(each.memory_info().rss for each in family) / 2**20
                self.total_mb = max(self.total_mb, total)


def scale(n_rows: int, database: str, form: Literal["CSV", "Parquet"]) -> Scale:
    """Train on `n_rows` x 20; then, after a restart, predict up to a million, CSV both ways."""
    with ExitStack() as stack:
        table, file = synthetic(n_rows), stack.enter_context(tempfile.TemporaryFile())
        (table.write_csv if form == "CSV" else table.write_parquet)(file)
        file.seek(0)
        queries = _csv(table.head(MOST_PREDICTED))
        del table
        settings = {}
        if database == "postgres":
            settings["database_url"] = stack.enter_context(Postgres(durable=True)).new_database()
        server = stack.enter_context(serving(**settings))
        with _Memory(server) as memory:
            start = time.perf_counter()
            model = upload(server, file, "y")
            trained = time.perf_counter() - start
        size = len(server.http.get(f"/models/{model}/export").raise_for_status().content) / 2**20

        server.stop()
        server.start().ready()
        start = time.perf_counter()
        response = server.http.post(
            f"/models/{model}/predict",
            content=io.BytesIO(queries),
            headers=CSV | {"Accept": "text/csv"},
        )
        predicted = time.perf_counter() - start
        assert response.raise_for_status().content.count(b"\n") == queries.count(b"\n")
        peaks = memory.largest_mb, memory.total_mb
        return Scale(trained, *peaks, size, predicted, peak_mb(server.popen.pid))
