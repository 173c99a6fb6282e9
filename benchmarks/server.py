"""A `boulevard serve` of the commit that is being measured, on loopback and a new database."""

import os
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import pandas as pd

import boulevard_core

START_SECONDS = 600
"""The first start compiles the kernels."""

# What the `boulevard` script does, once it is sure of whose code it runs.
LAUNCHER = """
import sys, {module}
assert {module}.__file__.startswith({folder!r}), {module}.__file__
sys.exit({module}.{function}())
"""


class Server(NamedTuple):
    http: httpx.Client
    pid: int

    def post(self, path: str, rows: pd.DataFrame, **fields: Any) -> Any:
        """Send the rows as `data`, and return the answer's JSON."""
        body = {"data": rows.to_dict("records"), **fields}
        return self.http.post(path, json=body).raise_for_status().json()

    def take_in(self, model: Any, name: str) -> None:
        """Serve a fitted estimator under that name."""
        with tempfile.TemporaryDirectory() as folder:
            model.save(Path(folder, name))
            file = Path(folder, name).read_bytes()
        self.http.post("/models/import", params={"name": name}, content=file).raise_for_status()

    def train(self, csv: Path, name: str) -> None:
        """Upload a table whose target is `y`, and wait until its model is ready."""
        query = {"name": name, "target": "y", "wait": "300"}
        with csv.open("rb") as file:
            model = self.http.post("/models", content=file, params=query).raise_for_status().json()
        while model["status"] in ("queued", "training"):
            model = self.http.get(f"/models/{name}?wait=300").raise_for_status().json()
        if model["status"] != "ready":
            raise RuntimeError(f"Training did not succeed: {model}")


@contextmanager
def serving(*arguments: str, threads: int = 1) -> Iterator[Server]:
    """A ready server with the default settings, and these further arguments of `serve`."""
    code = Path(boulevard_core.__file__).parents[1]
    script = tomllib.loads((code / "pyproject.toml").read_text())["project"]["scripts"]["boulevard"]
    module, function = script.split(":")
    launcher = LAUNCHER.format(module=module, function=function, folder=str(code))
    settings = {key: value for key, value in os.environ.items() if not key.startswith("BOULEVARD_")}
    settings |= {"PYTHONPATH": str(code), "BOULEVARD_TRAINING_THREADS": str(threads)}
    port = _free_port()
    command = [sys.executable, "-c", launcher, "serve", "--port", str(port), *arguments]
    with (
        _home() as folder,
        Path(folder, "log").open("wb") as log,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=900, trust_env=False) as http,
        subprocess.Popen(command, cwd=folder, env=settings, stdout=log, stderr=log) as process,
    ):
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _is_ready(http):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"No server started:\n{Path(log.name).read_text()}")
                time.sleep(0.1)
            yield Server(http, process.pid)
        finally:
            process.terminate()


@contextmanager
def _home() -> Iterator[str]:
    """A folder to run in. The service looks its version up, so it must seem to be installed."""
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "boulevard-0.dist-info")
        record.mkdir()
        (record / "METADATA").write_text("Name: boulevard\nVersion: 0\n")
        yield folder


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def _is_ready(http: httpx.Client) -> bool:
    with suppress(httpx.TransportError):
        return http.get("/health/ready").is_success
    return False
