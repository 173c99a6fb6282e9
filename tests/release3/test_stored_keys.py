"""Release 3 runs beside its successor in an upgrade, so it must find all that it reads."""

import json

import pytest

from tests.support.freeze import FIXTURES
from tests.support.freeze_answers import queue_a_job, store_every_kind
from tests.support.processes import Server
from tests.support.stored_forms import stored_forms

RELEASED = json.loads((FIXTURES / "release-3" / "stored.json").read_text())


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The keys and forms in a database that today's code has filled as release 3 filled its own."""
    home = tmp_path_factory.mktemp("today")
    with Server(home, training_nice=0) as server:
        store_every_kind(server.start().ready())
        server.stop()
    queue_a_job(home)
    return stored_forms(home / "boulevard.db")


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
