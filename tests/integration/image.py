"""The image's own checks. scripts/check-image builds it and runs them; CI does not."""

import json
import os
import subprocess
import time
from contextlib import ExitStack

import httpx
import pytest

from tests.support.data import records
from tests.support.processes import Process, Server, problem
from tests.support.waiting import eventually

ROWS = records()


def buildah(*arguments):
    return subprocess.check_output(["buildah", *arguments], text=True).strip()


@pytest.fixture
def run(tmp_path, postgres):
    """Starts `serve` or `worker` in a container that can write to its /tmp alone."""
    url = postgres.new_database()
    container = buildah("from", "--pull-never", os.environ["IMAGE"])
    root = buildah("mount", container)

    def stop(process):
        for child in reversed(process.children() if process.popen.poll() is None else []):
            child.kill()

    def start(command, *arguments, user=None, **variables):
        scratch = tmp_path / command
        scratch.mkdir()
        scratch.chmod(0o1777)
        flags = [f"--volume={root}{path}:{path}:ro" for path in ("/opt", "/home", "/var")]
        flags += [f"--volume={scratch}:/tmp", *([f"--user={user}"] if user else [])]
        variables |= {"BOULEVARD_DATABASE_URL": url, "BOULEVARD_API_KEYS": "key"}
        flags += [f"--env={name}={value}" for name, value in variables.items()]
        launcher = ["buildah", "run", *flags, container, "--", "boulevard", command]
        if command == "serve":
            process = Server(tmp_path, *arguments, launcher=launcher, api_keys="key")
        else:
            process = Process(tmp_path, [*launcher, *arguments])
        stack.enter_context(process).start()
        stack.callback(stop, process)
        return process

    with ExitStack() as stack:
        stack.callback(buildah, "rm", container)
        yield start


def main_process(process):
    return next(child for child in process.children() if child.name() == "boulevard")


def test_the_user_is_a_number():
    config = json.loads(buildah("inspect", "--type=image", os.environ["IMAGE"]))["OCIv1"]["config"]
    assert config["User"] == "10001:10001"


def test_an_api_and_a_worker_on_a_read_only_root(run, tmp_path):
    start = time.monotonic()
    api = run("serve", "--no-worker")
    worker = run("worker", "--health-file", "/tmp/heartbeat", user="54321:0")
    api.ready()
    print(f"\nReady after {time.monotonic() - start:.1f} s")
    found = api.predict(api.train(ROWS)["id"], ROWS)["predictions"]
    errors = [row["y"] - each["estimate"] for row, each in zip(ROWS, found, strict=True)]
    assert max(map(abs, errors)) < 2
    assert api.http.get("/").is_success
    assert api.http.get("/docs/assets/swagger-ui.css").is_success
    eventually((tmp_path / "worker" / "heartbeat").exists, "a heartbeat")
    assert "Compiling" not in api.log
    assert not list(tmp_path.glob("*/cache/boulevard-*"))
    for process, user in [(api, 10001), (worker, 54321)]:
        inside = main_process(process)
        assert inside.uids().real == user
        inside.terminate()
        assert process.popen.wait(10) == 0


def test_on_another_processor(run, tmp_path):
    start = time.monotonic()
    api = run("serve", NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")

    def is_live():
        try:
            return api.http.get("/health/live").is_success
        except httpx.TransportError:
            assert api.popen.poll() is None, api.log

    eventually(is_live, "the API to be live")
    live = time.monotonic() - start
    assert "compile" in problem(api.http.get("/health/ready"), 503, "starting")["detail"]
    assert "Compiling" in api.log
    api.ready()
    print(f"\nLive after {live:.1f} s, ready after {time.monotonic() - start:.1f} s")
    api.predict(api.train(ROWS)["id"], ROWS)
    assert list(tmp_path.glob("serve/cache/boulevard-*/complete"))
