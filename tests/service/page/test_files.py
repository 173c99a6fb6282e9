import re

import httpx

from tests.support.processes import problem


def test_the_page_and_all_that_it_loads_need_no_key(keyed_server):
    with httpx.Client(base_url=keyed_server.url, trust_env=False) as http:
        page = http.get("/")
        assert page.headers["content-type"] == "text/html; charset=utf-8"
        wanted, seen = set(re.findall(r'"page/([\w.]+)"', page.text)), set()
        while wanted - seen:
            seen.add(name := min(wanted - seen))
            wanted.update(
                re.findall(r'"\./([\w.]+)"', http.get(f"/page/{name}").raise_for_status().text)
            )
        assert {"main.js", "chart.js", "base.css"} <= seen
        problem(http.get("/page/routes.py"), 404)
        problem(http.get("/page/..%2Froutes.py"), 404)


def test_the_policy_allows_nothing_inline_or_from_another_host(server):
    policy = server.http.get("/").headers["content-security-policy"]
    rules = dict(rule.split(" ", 1) for rule in policy.split("; "))
    assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
    assert rules.pop("require-trusted-types-for") == "'script'"
    assert set(rules.values()) == {"'none'", "'self'"}
