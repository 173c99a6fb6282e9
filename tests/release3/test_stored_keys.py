"""Release 3 runs beside its successor in an upgrade, so it must find all that it reads."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.checkouts import KERNEL_CACHE, copy_packages
from tests.support.freeze import FIXTURES
from tests.support.freeze_answers import queue_a_job, store_every_kind, stored_kinds
from tests.support.processes import Server, answer
from tests.support.questions import INTERVALS
from tests.support.stored_forms import stored_forms

COMMIT = (FIXTURES / "release-3" / "commit.txt").read_text().strip()
RELEASED = json.loads((FIXTURES / "release-3" / "stored.json").read_text())


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    """One that today's code has filled as release 3 filled its own."""
    home = tmp_path_factory.mktemp("today")
    with Server(home, training_nice=0) as server:
        store_every_kind(server.start().ready())
        server.stop()
    queue_a_job(home)
    return home / "boulevard.db"


@pytest.fixture(scope="module")
def written(database):
    return stored_forms(database)


def test_every_key_is_still_written(written):
    assert sorted(RELEASED.keys() - written.keys()) == []


def test_every_key_is_written_in_a_form_that_release_3_wrote(written):
    strange = {}
    for key in RELEASED.keys() & written.keys():
        known = set(RELEASED[key])
        if "float" in known:
            known.add("int")
        if forms := set(written[key]) - known:
            strange[key] = forms
    assert strange == {}


def test_nothing_is_added_that_release_3_would_refuse(written):
    """It refuses a parameter that it does not know, and cannot fill a new required column."""
    added = written.keys() - RELEASED.keys()
    assert [key for key in added if "/params/" in key] == []
    columns = [key for key in added if key.startswith("column/")]
    assert [key for key in columns if written[key][0].endswith("required")] == []


def test_release_3_itself_serves_what_today_wrote_and_trains_its_job(database, tmp_path):
    try:
        copy_packages(COMMIT, tmp_path)
    except subprocess.CalledProcessError:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The history lacks release 3.")
    for file in database.parent.glob("boulevard.db*"):
        shutil.copy(file, tmp_path)
    launcher = [sys.executable, "-m", "service", "serve"]
    with Server(tmp_path, launcher=launcher, training_nice=0) as old:
        old.env = KERNEL_CACHE | old.env | {"PYTHONPATH": str(tmp_path)}
        old.start().ready().finished("queued")
        answer(old.http.get("/models"))
        assert answer(old.http.get("/models/squared_error/importance"))["features"]
        for name, (_, case) in stored_kinds().items():
            adapt = not old.model(name)["classes"]
            old.predict(name, case.rows, intervals=INTERVALS, flags=True, adapt=adapt)
            answer(old.http.post(f"/models/{name}/explain", json=case.rows[:1]))
            answer(old.http.post(f"/models/{name}/total", json=case.rows))
            before = answer(old.http.get(f"/models/{name}/monitor"))["n_outcomes"]
            after = answer(old.http.post(f"/models/{name}/outcomes", json=case.later[-5:]))
            assert after["n_outcomes"] == before + 5
