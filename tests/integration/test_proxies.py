"""Behind nginx, with TLS and a path prefix, as docs/operations.md sets it up."""

import json
import re
import ssl
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from boulevard_client import Client
from tests.conftest import SETTINGS
from tests.service.page.conftest import browser  # noqa: F401
from tests.support.data import QUICK, as_csv, records
from tests.support.examples import ROOT
from tests.support.processes import Server, answer, problem
from tests.support.proxies import nginx

ROWS = records()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxied")
    [location] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.S)
    with Server(folder, root_path="boulevard/", **SETTINGS) as server:
        server.start()
        with nginx(folder, location.replace(":8000", f":{server.port}")) as address:
            trust = ssl.create_default_context(cafile=folder / "cert.pem")
            url = f"{address}/boulevard"
            with httpx.Client(base_url=url, verify=trust, trust_env=False) as http:
                server.ready().train(ROWS, name="paint", params=QUICK)
                assert "proxy" not in server.log
                yield SimpleNamespace(url=url, http=http, server=server, trust=trust)


def test_locations_and_redirects_keep_the_scheme_and_the_prefix(site):
    posted = site.http.post("/models", json={"data": ROWS, "target": "y", "params": QUICK})
    found = site.http.get(posted.url.join(posted.headers["location"]))
    assert str(found.url) == f"{site.url}/models/{answer(found)['id']}"
    for path, end in [("/models/?limit=1", "/models?limit=1"), ("/docs/", "/docs"), ("", "/")]:
        moved = site.http.get(site.url + path, follow_redirects=True)
        assert (moved.status_code, str(moved.url)) == (200, site.url + end)
    assert site.http.put("/models").headers["allow"] == "GET, POST"


def test_the_proxy_need_not_take_the_prefix_off(site):
    http, body = site.server.http, {"model": "paint", "data": ROWS[0]}
    assert answer(http.post("/boulevard/predict", json=body)) == answer(
        http.post("/predict", json=body)
    )
    assert http.get("/boulevard").headers["location"] == "/boulevard/"
    assert http.get("/boulevard/docs/assets/swagger-ui.css").is_success
    problem(http.get("/boulevards/models"), 404)


def test_the_client_works_and_the_open_server_warns_once(site):
    with Client(site.url, transport=httpx.HTTPTransport(verify=site.trust)) as client:
        assert len(client.predict(client.train(ROWS, "y", params=QUICK), ROWS)) == len(ROWS)
    [warning] = [event for event in site.server.events if "proxy" in event["message"]]
    assert warning["level"] == "warning"
    assert "BOULEVARD_API_KEYS" in warning["message"]


def test_warnings_in_any_script_fit_through(site):
    words, numbers = (
        [f"{word * 8}{j}" for j in range(6)] for word in ("𠮷𠮷駅の名前", "𠮷𠮷𠮷への距離")
    )
    rows = [
        dict.fromkeys(words, row["colour"]) | dict.fromkeys(numbers, row["a"]) | {"y": row["y"]}
        for row in ROWS
    ]
    model = site.server.train(rows, name="𠮷" * 100, params=QUICK)["id"]
    new = [dict.fromkeys(words, "未知の値" * 10) | dict.fromkeys(numbers, a) for a in (99, None)]
    response = site.http.post(f"/models/{model}/predict", json=new, headers={"Accept": "text/csv"})
    shown = json.loads(response.raise_for_status().headers["boulevard-warnings"])
    whole = site.server.predict(model, new)["warnings"][:5]
    assert len(json.dumps(whole)) > 4096
    assert [warning[:20] for warning in shown] == [warning[:20] for warning in whole]


def test_a_server_with_keys_does_not_warn(keyed_server):
    answer(keyed_server.http.get("/models", headers={"X-Forwarded-For": "127.0.0.1"}))
    assert "proxy" not in keyed_server.log


def test_the_page_and_the_docs_in_a_browser(site, browser):  # noqa: F811
    with browser.new_context(ignore_https_errors=True) as context:
        page, seen = context.new_page(), []
        page.on("response", lambda response: seen.append((response.url, response.status)))
        page.goto(f"{site.url}/")
        with page.expect_response(re.compile("preview")):
            file = {"name": "a.csv", "mimeType": "text/csv", "buffer": as_csv(ROWS)}
            page.locator("input[type=file]").set_input_files(file)
        page.goto(f"{site.url}/#/models/paint")
        expect(page.locator("main svg").first).to_be_visible()

        page.get_by_role("link", name="API").click()
        page.get_by_text("/health/live", exact=True).click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(f"{site.url}/health/live"):
            page.get_by_role("button", name="Execute").click()
    strays = [(url, status) for url, status in seen if status >= 400 or site.url not in url]
    assert [each for each in strays if not each[0].startswith("data:")] == []
