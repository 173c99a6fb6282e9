"""How long a one-row prediction and the liveness probe take while other clients do their worst.

Each load is a legal request near a default limit, sent again and again by four clients, who hang up
at the end. The last load is all of the others at once, from two clients each.
"""

import argparse
import contextlib
import gzip
import http.client
import json
import socket
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from tests.support.data import as_csv, records
from tests.support.processes import Server, answer
from tests.support.waiting import eventually

MB = 2**20
ROWS = [{name: row[name] for name in ("a", "b", "colour")} for row in records(1000, seed=1)]
TWENTY = ",".join(f"{level:.2f}" for level in np.linspace(0.03, 0.98, 20))
THOUSAND = np.linspace(0.001, 0.999, 1000).round(4).tolist()


@dataclass(frozen=True)
class Load:
    path: str
    body: Callable[[], bytes]
    headers: dict[str, str] = field(default_factory=dict)
    method: str = "POST"


def csv_of(thousands: int, rows: list[dict[str, Any]] = ROWS) -> Callable[[], bytes]:
    header, _, lines = as_csv(rows).partition(b"\n")
    return cache(lambda: header + b"\n" + lines * thousands)


def json_of(data: Any, thousands: int = 1, **fields: Any) -> Callable[[], bytes]:
    head, items = json.dumps(fields | {"data": []})[:-2], json.dumps(data)[1:-1]
    return cache(lambda: f"{head}{','.join([items] * thousands)}]}}".encode())


def tensor(n_rows: int) -> Load:
    rows = {"name": "x", "datatype": "INT8", "shape": [n_rows, 1]}
    inputs = [rows | {"parameters": {"binary_data_size": n_rows}}]
    head = json.dumps({"parameters": {"quantiles": TWENTY}, "inputs": inputs}).encode()
    headers = {"Inference-Header-Content-Length": str(len(head))}
    return Load("/v2/models/narrow/infer", lambda: head + bytes(n_rows), headers)


LOADS = {
    "explain, 2,000 rows": Load("/models/m/explain", csv_of(2)),
    "influence, 100 rows": Load("/models/m/influence?top=10000", json_of(ROWS[:100])),
    "exact variance, 100 rows": Load("/models/m/predict?variance=exact", json_of(ROWS[:100])),
    "contrasts, a million rows": Load("/models/m/contrast", json_of(ROWS, 1000, baseline=ROWS[0])),
    "1,000 quantiles of 1,000 rows": Load(
        "/models/narrow/predict", json_of([[1]], 1000, quantiles=THOUSAND)
    ),
    "CSV, five million rows": Load(f"/models/m/predict?quantiles={TWENTY}", csv_of(5000)),
    "the same, gzipped": Load(
        "/models/m/predict",
        cache(lambda: gzip.compress(csv_of(5000)(), 1)),
        {"Content-Encoding": "gzip"},
    ),
    "the same, as a gzip file": Load(
        "/models/m/predict", cache(lambda: gzip.compress(csv_of(5000, ROWS[:1] * 1000)()))
    ),
    "explain, 5 rows": Load("/models/m/explain", json_of(ROWS[:5])),
    "JSON records, 120 MB": Load("/models/m/predict", json_of(ROWS, 2700)),
    "JSON matrix, ten million rows": Load(
        "/models/narrow/predict", json_of([[0.25]] * 1000, 10_000)
    ),
    "a million INT8 rows, 20 quantiles": tensor(1_000_000),
    "a workbook of 4.9 million cells": Load("/models/m/spreadsheet", csv_of(700)),
    "evaluate, a million rows": Load("/models/m/evaluate", csv_of(1000, records(1000))),
    "previews of 30 KB": Load("/tables/preview", csv_of(1)),
    "predictions of 30 KB": Load("/models/m/predict", csv_of(1)),
    "effects, 200 points": Load("/models/m/effects/a?points=200", bytes, method="GET"),
    "the kernel matrix": Load("/models/narrow/kernel/matrix", bytes, method="GET"),
}


@contextlib.contextmanager
def loaded(port: int, loads: list[Load]) -> Iterator[Counter[int]]:
    """One client for each of the loads, until the block ends. Gives the statuses that they got."""
    statuses: Counter[int] = Counter()
    over = threading.Event()
    connections = [http.client.HTTPConnection("127.0.0.1", port, timeout=600) for _ in loads]

    def keep_asking(connection: http.client.HTTPConnection, load: Load, body: bytes) -> None:
        while not over.is_set():
            try:
                connection.request(load.method, load.path, body, load.headers)
                response = connection.getresponse()
                while response.read(MB):
                    pass
                statuses[response.status] += 1
                over.wait(1 if response.status == 503 else 0)
            except (OSError, http.client.HTTPException):
                connection.close()
                over.wait(0.5)

    threads = [
        threading.Thread(target=keep_asking, args=(connection, load, load.body()))
        for connection, load in zip(connections, loads, strict=True)
    ]
    for thread in threads:
        thread.start()
    try:
        yield statuses
    finally:
        over.set()
        for connection, thread in zip(connections, threads, strict=True):
            while thread.is_alive():
                with contextlib.suppress(OSError, AttributeError):
                    connection.sock.shutdown(socket.SHUT_RDWR)
                thread.join(0.05)
            connection.close()


def slowest(server: Server, seconds: float) -> list[float]:
    """Of the liveness probe, and of one row as JSON and as CSV."""
    probes: list[Callable[[], Any]] = [
        lambda: server.http.get("/health/live"),
        lambda: server.http.post("/models/m/predict", json=ROWS[:1]),
        lambda: server.http.post("/models/m/predict", content=as_csv(ROWS[:1])),
    ]
    worst, end = [0.0] * len(probes), time.monotonic() + seconds
    while time.monotonic() < end:
        for place, probe in enumerate(probes):
            start = time.monotonic()
            answer(probe())
            worst[place] = max(worst[place], time.monotonic() - start)
        time.sleep(0.02)
    return worst


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="of each load")
    parser.add_argument("--only", default="", help="the loads whose names hold this")
    options = parser.parse_args()
    runs = {name: [load] * 4 for name, load in LOADS.items()} | {"all": [*LOADS.values()] * 2}
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        server.start().ready().train(records(20_000), name="m")
        server.train(records(2000), name="narrow", features=["a"])
        process = psutil.Process(server.popen.pid)
        print("| Load | Live, s | One row, JSON | One row, CSV | Idle after, s | Statuses |")
        print("|---" * 6 + "|")
        for name, loads in runs.items():
            if options.only not in name:
                continue
            with loaded(server.port, loads) as statuses:
                worst = slowest(server, options.seconds * (3 if name == "all" else 1))
                left = time.monotonic()
            eventually(lambda: process.cpu_percent(0.2) < 20, "the server to be idle", 600)
            figures = [f"{seconds:.2f}" for seconds in (*worst, time.monotonic() - left)]
            print(f"| {name} | {' | '.join(figures)} | {dict(statuses)} |", flush=True)


if __name__ == "__main__":
    main()
