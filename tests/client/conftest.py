import pytest

from boulevard_client import Client
from tests.support.data import QUICK, records


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url, api_key="") as client:
        yield client


@pytest.fixture(scope="module")
def model(client):
    return client.train(records(), "y", params=QUICK)
