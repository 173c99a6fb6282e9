"""The `boulevard` command as real processes."""

import contextlib
import json
import os
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.support.waiting import eventually, free_port

BOULEVARD = str(Path(sys.executable).with_name("boulevard"))
# The first start in a checkout compiles the kernels.
START_SECONDS = 300


def environment(**settings: object) -> dict[str, str]:
    """This process's, with only these BOULEVARD_* variables: max_rows=5 is BOULEVARD_MAX_ROWS."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("BOULEVARD_")}
    return kept | {f"BOULEVARD_{name.upper()}": str(value) for name, value in settings.items()}


class Process:
    """Runs in `folder` from `start` until `stop` or `kill`, or the end of a `with` block."""

    def __init__(self, folder: Path, command: Sequence[str], **settings: object) -> None:
        self.folder = folder
        self.command = list(command)
        self.env = environment(**settings)
        self._log = folder / f"{uuid.uuid4().hex}.log"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(self, "popen"):
            self.kill()

    def start(self) -> Self:
        with self._log.open("wb") as log:
            self.popen = subprocess.Popen(
                self.command, cwd=self.folder, env=self.env, stdout=log, stderr=log
            )
        return self

    def is_ready(self) -> bool:
        return "Worker started" in self.log

    def ready(self) -> Self:
        def check() -> bool:
            assert self.popen.poll() is None, f"{self.command} ended:\n{self.log}"
            return self.is_ready()

        eventually(check, f"{self.command} to be ready", START_SECONDS)
        return self

    def kill(self) -> None:
        """`kill -9` of this process alone."""
        self.popen.kill()
        self.popen.wait()

    def stop(self) -> int:
        """SIGTERM, and the exit status."""
        self.popen.terminate()
        return self.popen.wait(60)

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        psutil.Process(self.popen.pid).suspend()
        try:
            yield
        finally:
            psutil.Process(self.popen.pid).resume()

    @property
    def log(self) -> str:
        """Since the last start."""
        return self._log.read_text()

    @property
    def events(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.log.split("\n")[:-1]]

    def children(self) -> list[psutil.Process]:
        return psutil.Process(self.popen.pid).children(recursive=True)

    def trainer(self) -> psutil.Process | None:
        """The child that runs the fits."""
        for child in self.children():
            with contextlib.suppress(psutil.Error):
                if "spawn_main" in " ".join(child.cmdline()):
                    return child
        return None


class Worker(Process):
    def __init__(self, folder: Path, *arguments: str, **settings: object) -> None:
        super().__init__(folder, [BOULEVARD, "worker", *arguments], **settings)


class Server(Process):
    """`http` is a client for it, which sends the first of its API keys."""

    def __init__(
        self,
        folder: Path,
        *arguments: str,
        launcher: Sequence[str] = (BOULEVARD, "serve"),
        **settings: object,
    ) -> None:
        self.port = free_port()
        super().__init__(folder, [*launcher, *arguments, "--port", str(self.port)], **settings)
        self.url = f"http://127.0.0.1:{self.port}"
        key = str(settings.get("api_keys", "")).split(",")[0]
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=330, trust_env=False)

    def __exit__(self, *_: object) -> None:
        self.http.close()
        super().__exit__()

    def is_ready(self) -> bool:
        try:
            return self.http.get("/health/ready").is_success
        except httpx.TransportError:
            return False

    def post_model(self, data: Any, target: str = "y", **fields: Any) -> dict[str, Any]:
        return answer(
            self.http.post("/models", json={"data": data, "target": target, **fields}), 202
        )

    def model(self, ref: str, wait: float = 0) -> dict[str, Any]:
        return answer(self.http.get(f"/models/{ref}", params={"wait": wait}))

    def fitting(self, ref: str) -> None:
        """Wait until the fit is under way."""

        def check() -> bool:
            model = self.model(ref)
            assert model["status"] in ("queued", "training"), model
            return model["progress"]["stage"] not in ("queued", "starting")

        eventually(check, f"the fit of {ref} to begin")

    def finished(self, ref: str) -> dict[str, Any]:
        model = self.model(ref, wait=200)
        assert model["status"] == "ready", model
        return model

    def train(self, data: Any, target: str = "y", **fields: Any) -> dict[str, Any]:
        """The model, once ready."""
        return self.finished(self.post_model(data, target, **fields)["id"])

    def predict(self, ref: str, data: Any, **fields: Any) -> dict[str, Any]:
        return answer(self.http.post("/predict", json={"model": ref, "data": data, **fields}))

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = [
            sample for family in families for sample in family.samples if sample.name == name
        ]
        assert samples, f"There is no metric {name}"
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def answer(response: httpx.Response, status: int = 200) -> Any:
    """The body, which must be strict JSON."""
    assert response.status_code == status, f"{response.status_code} {response.text[:2000]}"
    return json.loads(response.content, parse_constant=_not_json)


def problem(response: httpx.Response, status: int, code: str | None = None) -> dict[str, Any]:
    """The body, which must be a problem with this status and code."""
    body = answer(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert (body["status"], body["code"]) == (status, code or body["code"]), body
    assert body["detail"]
    return body


def _not_json(word: str) -> None:
    raise AssertionError(f"{word} is not JSON")
