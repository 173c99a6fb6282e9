import uuid

import pytest

from tests.support.data import records


@pytest.fixture
def name():
    """A model name that no other test uses."""
    return f"m{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def model(server):
    """The id of a model of `records()` on the shared server, with default parameters."""
    return server.train(records())["id"]
