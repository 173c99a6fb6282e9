"""The real server, behind a transport that loses answers and makes up refusals."""

import time
import uuid
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest

from boulevard_client import ApiError, BoulevardWarning, Client, UnreachableError
from tests.support.data import QUICK, as_csv, records

LOST = "the server acts, but its answer is lost"
DOWN = "the server is not reached"


class Unreliable(httpx.HTTPTransport):
    """Requests of this method meet these faults, one each, and then all is well."""

    def __init__(self, method, faults):
        super().__init__()
        self.method, self.faults, self.sent = method, list(faults), 0

    def handle_request(self, request):
        self.sent += request.method == self.method
        fault = self.faults.pop(0) if self.faults and request.method == self.method else None
        if fault is DOWN:
            raise httpx.ConnectError("refused")
        if isinstance(fault, httpx.Response):
            return fault
        response = super().handle_request(request)
        if fault is LOST:
            response.close()
            raise httpx.ReadError("reset")
        return response


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    return taken


@pytest.fixture
def through(server, pauses):
    transports = []

    def connect(method, *faults):
        transports.append(Unreliable(method, faults))
        return Client(server.url, transport=transports[-1]), transports[-1]

    yield connect
    for transport in transports:
        transport.close()


def refusal(status, retry_after="0"):
    body = {"code": "refused", "detail": "No."}
    return httpx.Response(status, json=body, headers={"Retry-After": retry_after})


def test_a_lost_answer_does_not_train_twice(through, model, tmp_path):
    (path := tmp_path / "rows.csv").write_bytes(as_csv(records()))
    client, transport = through("POST", LOST, DOWN, LOST)
    trained = client.train(path, "y", name=uuid.uuid4().hex, params=QUICK)
    assert transport.sent == 4
    assert client.models(name=trained.name) == [trained]
    assert trained.metrics == model.metrics


def test_a_lost_answer_does_not_count_outcomes_twice(through, client):
    trained = client.train(records(), "y", params=QUICK)
    unlucky, transport = through("POST", LOST, LOST)
    assert unlucky.outcomes(trained.name, records(40, seed=1))["n_outcomes"] == 40
    assert transport.sent == 3
    with pytest.warns(BoulevardWarning, match="count twice"):
        assert client.outcomes(trained, records(40, seed=1))["n_outcomes"] == 80
    client.delete_outcomes(trained.name)
    assert client.monitor(trained)["n_outcomes"] == 0


def test_a_key_of_ones_own_covers_a_second_run(client):
    options = {"params": QUICK, "idempotency_key": uuid.uuid4().hex}
    assert client.train(records(), "y", **options) == client.train(records(), "y", **options)


def test_a_lost_answer_does_not_delete_a_second_version(through):
    client, transport = through("DELETE", LOST)
    name = uuid.uuid4().hex
    first, _ = (client.train(records(), "y", name=name, params=QUICK) for _ in range(2))
    client.delete(name)
    assert transport.sent == 2
    assert client.models(name=name) == [first]


def test_retry_after_is_obeyed_in_seconds_and_as_a_date(through, model, pauses):
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=50), usegmt=True)
    client, _ = through("GET", refusal(503, soon), refusal(429, "7"), refusal(503, "nonsense"))
    assert client.get(model) == model
    assert 30 < pauses[0] <= 50
    assert pauses[1] == 7
    assert 0 < pauses[2] < 2


@pytest.mark.parametrize(
    ("fault", "tries"),
    [(refusal(422), 1), (refusal(500), 1), (refusal(429, "3600"), 1), (refusal(503), 4)],
)
def test_only_a_passing_fault_is_tried_again_and_not_for_ever(through, fault, tries):
    client, transport = through("GET", *[fault] * 9)
    with pytest.raises(ApiError) as raised:
        client.get("demo")
    assert (raised.value.status, transport.sent) == (fault.status_code, tries)


def test_waiting_outlasts_a_restart(through):
    client, transport = through("GET", *[DOWN] * 10, *[refusal(503)] * 10)
    assert client.train(records(), "y", params=QUICK).status == "ready"
    assert transport.sent > 20


@pytest.mark.parametrize(
    ("answer", "kind", "text"),
    [
        (httpx.Response(413, html="<h1>nginx</h1>"), ApiError, "proxy before it, answered 413"),
        (httpx.Response(200, html="<h1>Hello</h1>"), UnreachableError, "not look like Boulevard"),
        (httpx.Response(200, json={"hello": 1}), UnreachableError, "not look like Boulevard"),
        (httpx.Response(404, json={"detail": "?"}), UnreachableError, "not look like Boulevard"),
        (httpx.Response(301, headers={"Location": "/new"}), UnreachableError, "to /new"),
    ],
)
def test_an_answer_from_something_else_is_a_clear_error(through, answer, kind, text):
    client, _ = through("GET", answer, answer)
    for call in (client.models, lambda: client.get("demo")):
        with pytest.raises(kind, match=text):
            call()


def test_every_page_of_models_is_fetched(through, model):
    page = httpx.Response(200, json={"models": [model.raw] * 200, "next_cursor": str(10**17)})
    client, transport = through("GET", page)
    found = client.models()
    assert transport.sent > 1
    assert "demo" in {each.name for each in found[200:]}
