import pytest

from tests.support.data import QUICK, records


@pytest.fixture(scope="session")
def paint(server):
    """The name of a model of `records()`, whose features are a, b and colour, in two versions."""
    for seed in (1, 0):
        server.train(records(seed=seed), name="paint", params=QUICK)
    return "paint"


@pytest.fixture(scope="session")
def rows():
    return [{"a": 0.5, "b": -1.25, "colour": "red"}, {"a": -1.5, "b": 0.75, "colour": "blue"}]


@pytest.fixture(scope="session")
def one_feature(server):
    return server.train(records(), features=["a"], params=QUICK)["id"]
