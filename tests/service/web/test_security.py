import re
import socket
import subprocess

import httpx
import pytest

from service.examples import PATIENT
from tests.support.data import QUICK, records
from tests.support.examples import ROOT
from tests.support.processes import BOULEVARD, answer, environment, problem

OPEN = {"/health/live", "/health/ready", "/health/predict", "/v2/health/live", "/v2/health/ready"}
PREDICT_KEY = {"Authorization": "Bearer predict-key"}
BODY = {"model": "demo", "data": PATIENT}


def operations(server):
    for path, methods in answer(server.http.get("/openapi.json"))["paths"].items():
        for method in methods:
            yield method.upper(), path, server.url + re.sub(r"\{.*?\}", "demo", path)


@pytest.mark.parametrize("sent", [None, "Bearer", "Bearer full-ke", "Basic full-key", "full-key"])
def test_every_route_but_health_needs_a_key(keyed_server, sent):
    with httpx.Client(headers={"Authorization": sent} if sent else {}, trust_env=False) as http:
        for method, path, url in operations(keyed_server):
            response = http.request(method, url)
            assert response.status_code == (200 if path in OPEN else 401), path
        refused = http.get(f"{keyed_server.url}/models")
    problem(refused, 401, "unauthorized")
    assert refused.headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize("sent", ["Bearer full-key", "bearer other-key", "Bearer predict-key"])
def test_each_key_may_predict(keyed_server, sent):
    answer(keyed_server.http.post("/predict", json=BODY, headers={"Authorization": sent}))


def test_the_key_is_checked_before_the_body_is_read(keyed_server):
    with socket.create_connection(("127.0.0.1", keyed_server.port), timeout=60) as connection:
        connection.sendall(b"POST /models HTTP/1.1\r\nHost: a\r\nContent-Length: 9999999\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_a_predict_key_cannot_change_models_or_see_training_rows(keyed_server):
    allowed = {
        f"{method} {path}"
        for method, path, url in operations(keyed_server)
        if keyed_server.http.request(method, url, headers=PREDICT_KEY).status_code != 403
        and not re.search("^/v2|^/health|/invocations$", path)
    }
    assert allowed == {
        "POST /predict",
        "POST /models/{ref}/predict",
        "POST /models/{ref}/spreadsheet",
        "POST /models/{ref}/contrast",
        "POST /models/{ref}/explain",
        "GET /models",
        "GET /models/{ref}",
        "GET /models/{ref}/monitor",
        "GET /models/{name}/aliases",
        "POST /models/{ref}/forecast",
        "POST /models/{ref}/total",
        "GET /metrics",
    }
    rows = [row | {"colour": f"private {row['colour']}"} for row in records(40)]
    rows[0]["a"] = "private word"
    model = keyed_server.train(rows, params=QUICK)["id"]
    for path in ("/models", f"/models/{model}"):
        assert "private" in keyed_server.http.get(path).text
        seen = keyed_server.http.get(path, headers=PREDICT_KEY).text
        assert "colour" in seen
        assert "private" not in seen


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example"},
        {"Host": "localhost.rebound.example", "Origin": "http://localhost.rebound.example"},
    ],
)
def test_without_keys_other_sites_cannot_use_a_browser(server, headers):
    for response in (
        server.http.post("/predict", json=BODY, headers=headers),
        server.http.get("/models", headers=headers),
    ):
        problem(response, 403)
        assert "access-control-allow-origin" not in response.headers


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:8000", "[::1]:8000"])
def test_without_keys_the_servers_own_page_is_served(server, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    response = server.http.post("/predict", json=BODY, headers=headers)
    assert (response.status_code, response.headers["x-frame-options"]) == (200, "DENY")


def test_with_a_key_any_host_name_will_do(keyed_server):
    answer(keyed_server.http.get("/models", headers={"Host": "models.example"}))


@pytest.mark.parametrize("keys", ["", " , "])
def test_listening_beyond_loopback_without_keys_is_refused(tmp_path, keys):
    command = [BOULEVARD, "serve", "--host", "0.0.0.0", "--port", "0"]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment(api_keys=keys), capture_output=True, timeout=60
    )
    assert done.returncode == 1
    assert b"BOULEVARD_API_KEYS" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_logs_hold_no_keys_and_no_rows(keyed_server):
    http = keyed_server.http
    rows = [row | {"colour": "confidential", "a": 0.987654321} for row in records(40)]
    model = keyed_server.train(rows, params=QUICK)["id"]
    keyed_server.predict(model, rows[0] | {"colour": "confidential too"})
    problem(http.post("/models", json={"data": rows, "target": "colour"}), 422)
    problem(http.get("/models/full-key?key=full-key"), 404)
    problem(http.get("/models", headers={"Authorization": "Bearer mistyped-key"}), 401)
    assert model in keyed_server.log
    assert not re.search("full-key|mistyped|confidential|987654321", keyed_server.log)


def test_the_log_names_the_key_that_exported_or_deleted_a_model(keyed_server, name):
    model = keyed_server.train(records(40), name=name, params=QUICK)["id"]
    keyed_server.http.get(f"/models/{name}/export").raise_for_status()
    keyed_server.http.delete(f"/models/{name}", headers={"Authorization": "Bearer other-key"})
    [command] = re.findall(r"`(printf .*?sha256sum.*?)`", (ROOT / "docs/operations.md").read_text())
    found = {e["message"]: e for e in keyed_server.events if e.get("model") == f"{name}@1"}
    for event, key in [("Model exported", "full-key"), ("Model deleted", "other-key")]:
        shown = subprocess.check_output(f"KEY={key}; {command}", shell=True, text=True).strip()
        assert (found[event]["key"], found[event]["model_id"]) == (shown, model)
        assert key not in keyed_server.log
