"""docker-compose.yml without a Docker engine: its commands and settings, as local processes."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import yaml

from service.settings import Settings, variable
from tests.support.data import QUICK, records
from tests.support.databases import sql
from tests.support.processes import Server, Worker
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[2]
# Each ${NAME:-default} takes its default, as with an empty environment.
TEXT = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", (ROOT / "docker-compose.yml").read_text())
SERVICES = yaml.safe_load(TEXT.replace("/tmp/", ""))["services"]


def test_only_the_api_is_published_and_only_on_loopback():
    assert {name: service.get("ports") for name, service in SERVICES.items()} == {
        "postgres": None,
        "api": ["127.0.0.1:8000:8000"],
        "worker": None,
    }
    assert re.search(r"^USER [1-9]\d*(:\d+)?$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)


def test_every_setting_is_passed_through_and_no_key_reaches_a_worker():
    api, worker = (SERVICES[name]["environment"] for name in ("api", "worker"))
    assert api.keys() == set(map(variable, Settings.model_fields))
    source = (ROOT / "docker-compose.yml").read_text()
    assert [name for name in api if f"${{{name}:-" not in source] == ["BOULEVARD_DATABASE_URL"]
    assert "BOULEVARD_TRAINING_THREADS" in worker
    assert not [name for name in worker if "KEYS" in name]


def test_the_commands_and_health_checks_work(tmp_path, postgres):
    url = postgres.new_database()

    def like(name, process):
        process.env |= {key: value or "" for key, value in SERVICES[name]["environment"].items()}
        process.env["BOULEVARD_DATABASE_URL"] = url
        return process

    def is_healthy(name):
        kind, *command = SERVICES[name]["healthcheck"]["test"]
        script = command[0] if kind == "CMD-SHELL" else shlex.join(command)
        env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        script = script.replace(":8000", f":{api.port}")
        done = subprocess.run(script, shell=True, cwd=tmp_path, env=env, capture_output=True)
        return done.returncode == 0

    # Out of a container, 0.0.0.0 would open the port to the network.
    serve = [word.replace("0.0.0.0", "127.0.0.1") for word in SERVICES["api"]["command"]]
    work = SERVICES["worker"]["command"]
    assert (serve[:2], work[:2]) == (["boulevard", "serve"], ["boulevard", "worker"])
    with (
        like("api", Server(tmp_path, *serve[2:])) as api,
        like("worker", Worker(tmp_path, *work[2:], training_nice=0)) as worker,
    ):
        assert not is_healthy("api")
        assert not is_healthy("worker")
        worker.start()
        api.start().ready().train(records(60), params=QUICK)
        assert api.http.get("/models", headers={"Host": "api:8000"}).is_success
        eventually(lambda: is_healthy("api") and is_healthy("worker"), "both to be healthy")
        assert (api.stop(), worker.stop()) == (0, 0)

        # `up` with a key, then a plain `up`, and then one that asks to be open.
        api.env["BOULEVARD_API_KEYS"] = "key"
        assert api.start().ready().http.get("/models").status_code == 401
        api.kill()
        assert like("api", api).start().popen.wait(60) == 1
        assert "BOULEVARD_FORGET_KEYS" in api.log
        api.env["BOULEVARD_FORGET_KEYS"] = "true"
        assert api.start().ready().http.get("/models").is_success
        assert sql(url, "SELECT * FROM deployment_marks") == []
