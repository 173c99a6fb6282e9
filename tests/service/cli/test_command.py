import subprocess

from tests.support.data import QUICK, records
from tests.support.processes import BOULEVARD, answer, environment


def test_the_version_is_the_servers(run, server):
    version = answer(server.http.get("/v2"))["version"]
    assert run("--version").stdout == f"boulevard {version}\n"


def test_a_pipe_in_a_legacy_encoding_takes_any_name(server):
    server.train(records(60), name="家賃", params=QUICK)
    env = environment(url=server.url) | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([BOULEVARD, "models"], env=env, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert rb"\u5bb6\u8cc3@1" in done.stdout
