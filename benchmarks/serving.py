"""The service over HTTP: throughput, latency, start-up and scale.

Needs Linux, and `wrk` on the PATH. All traffic stays on loopback.
"""

import argparse
import io
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tests.support.postgres import Postgres
from tests.support.processes import Server, answer

CSV = {"Content-Type": "text/csv"}
CONNECTIONS = 16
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

    @property
    def p99_ratio(self) -> float:
        return self.training.p99_ms / self.idle.p99_ms


class Scale(NamedTuple):
    upload_to_ready_seconds: float
    api_peak_mb: float
    trainer_peak_mb: float
    model_mb: float
    predict_seconds: float
    predict_peak_mb: float


def synthetic(n_rows: int, width: int = 20) -> pl.DataFrame:
    """Friedman's first function of five columns, with noise; the target `y` is last."""
    rng = np.random.default_rng(0)
    X = rng.random((n_rows, width))
    a, b, c, d, e = X.T[:5]
    y = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e + rng.normal(size=n_rows)
    return pl.DataFrame(X, schema=[f"c{j}" for j in range(width)]).with_columns(y=y)


@contextmanager
def serving(**settings: Any) -> Iterator[Server]:
    """A ready server with the default settings but for these, on a new SQLite database."""
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), **settings) as server:
        yield server.start().ready()


def upload(server: Server, csv: bytes, target: str) -> str:
    """Train with the default parameters, and return the model's id once it is ready."""
    query = {"target": target, "wait": "300"}
    # As a file, because httpx takes quadratic time to send one long string of bytes.
    model = answer(
        server.http.post("/models", content=io.BytesIO(csv), headers=CSV, params=query), 202
    )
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


def _peak_mb(pid: int) -> float:
    found = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[0]) / 1024


def scale(n_rows: int, database: str = "sqlite") -> Scale:
    """Train on a CSV of `n_rows` x 20; then, after a restart, predict as many, CSV both ways."""
    csv = _csv(synthetic(n_rows))
    with ExitStack() as stack:
        settings = {}
        if database == "postgres":
            settings["database_url"] = stack.enter_context(Postgres(durable=True)).new_database()
        server = stack.enter_context(serving(**settings))
        start = time.perf_counter()
        model = upload(server, csv, "y")
        trained = time.perf_counter() - start
        trainer = server.trainer()
        assert trainer is not None
        peaks = _peak_mb(server.popen.pid), _peak_mb(trainer.pid)
        size = len(server.http.get(f"/models/{model}/export").raise_for_status().content) / 2**20

        server.stop()
        server.start().ready()
        start = time.perf_counter()
        response = server.http.post(
            f"/models/{model}/predict",
            content=io.BytesIO(csv),
            headers=CSV | {"Accept": "text/csv"},
        )
        predicted = time.perf_counter() - start
        assert response.raise_for_status().content.count(b"\n") == n_rows + 1
        return Scale(trained, *peaks, size, predicted, _peak_mb(server.popen.pid))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=Path, help="A CSV whose last column is the target.")
    parser.add_argument("--scale", action="store_true", help="Add the runs of a million rows.")
    arguments = parser.parse_args()
    table = pl.read_csv(arguments.table) if arguments.table else synthetic(9_000, 9)

    print(f"Start to ready: {start_to_ready():.2f} s")
    print(f"Upload to ready, 1,000 rows: {upload_to_ready(table.head(1_000)):.3f} s")
    for name, seconds in batch_over_http(table.head(4_000), table.tail(5_000)).items():
        print(f"5,000 rows over HTTP, {name}: {1000 * seconds:.0f} ms")
    loads = one_row(table.head(4_000))
    for name, load in loads._asdict().items():
        print("One row, {}: {:,.0f} a second, p50 {:.2f} ms, p99 {:.2f} ms".format(name, *load))
    print(f"One row, share of the trivial route's requests: {loads.throughput_ratio:.0%}")
    print(f"One row, p99 while training over idle: {loads.p99_ratio:.1f}")
    for database in ("sqlite", "postgres") if arguments.scale else ():
        for n_rows in (100_000, 1_000_000):
            figures = (f"{k} {x:,.1f}" for k, x in scale(n_rows, database)._asdict().items())
            print(f"{n_rows:,} x 20 on {database}: {', '.join(figures)}", flush=True)


if __name__ == "__main__":
    main()
