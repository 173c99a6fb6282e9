"""A rolling upgrade, beside real processes of release 2 from the repository's history."""

import io
import os
import subprocess
import sys
import tarfile
from importlib.metadata import version

import pytest

from boulevard_core import modelfile
from tests.conftest import SETTINGS
from tests.support.data import QUICK, records
from tests.support.databases import sql, workflows
from tests.support.examples import ROOT
from tests.support.faults import strand
from tests.support.processes import Server
from tests.support.waiting import eventually

RELEASE_2 = "2a4d34a"
ROWS = records(60)
LAUNCH = """
import sys; sys.path.insert(0, sys.argv.pop(1))
from service.cli import main; main()
"""


@pytest.fixture(scope="module")
def old_source(tmp_path_factory):
    packages = ["boulevard_client", "boulevard_core", "migrations", "service"]
    archive = subprocess.run(
        ["git", "archive", RELEASE_2, *packages], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The history lacks release 2.")
    folder = tmp_path_factory.mktemp("release-2")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(files.extractfile(member).read())
    # Compiling takes a minute. Without it, the worker takes jobs all the same.
    with (folder / "service/jobs/trainer.py").open("a") as trainer:
        trainer.write("\n\ndef load_kernels(): pass\n")
    return folder


def test_an_old_worker_is_never_given_a_new_job(
    tmp_path, old_source, database_url, start_server, start_worker
):
    launcher = [sys.executable, "-c", LAUNCH, str(old_source), "serve"]
    with Server(tmp_path, launcher=launcher, database_url=database_url, **SETTINGS) as old:
        old.start().ready()
        assert sql(database_url, "SELECT * FROM alembic_version") == [("0003",)]
        new = start_server("--no-worker", database_url=database_url).ready()
        eventually(lambda: "heartbeat failed" in old.log, "the old worker to be shut out")

        # Not even a model without a job, which the old worker's sweep would queue for itself.
        stranded = new.post_model(ROWS, params=QUICK)["id"]
        assert strand(database_url) == 1
        waiting = new.post_model(ROWS, params=QUICK)["id"]
        # It is still looking for jobs: it takes a later one, from its own API.
        own = old.post_model(ROWS, params=QUICK)["id"]
        eventually(lambda: old.model(own)["status"] == "training", "the old job to be taken")
        for model in (stranded, waiting):
            assert old.model(model)["status"] == "queued"
        queued = old.post_model(ROWS, params=QUICK)["id"]

        start_worker(database_url=database_url)
        for model in (stranded, waiting, own, queued):
            new.predict(new.finished(model)["id"], ROWS)
        assert {event.get("model_id") for event in old.events}.isdisjoint({stranded, waiting})
        eventually(
            lambda: not sql(database_url, f"SELECT 1 FROM {workflows(database_url)}"), "no job"
        )


def test_the_version_rises_with_the_format_of_models(server):
    """pip keeps what is installed unless the version is higher."""
    assert tuple(map(int, version("boulevard").split(".")[:2])) >= (0, modelfile.FORMAT)
    assert server.http.get("/v2").json()["version"] == version("boulevard")
