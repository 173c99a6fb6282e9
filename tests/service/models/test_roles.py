"""`group`, `time`, `weight` and `bounds`, from the request to the model and its answers."""

import json
from datetime import date, timedelta

import pytest

from tests.support.data import QUICK, as_csv, records, visits
from tests.support.processes import answer, problem

ROWS = [
    row | {"day": str(date(2024, 1, 1) + timedelta(i // 2)), "w": 1 + i % 3}
    for i, row in enumerate(visits())
]
ROLES = {"group": "shop id", "time": "day", "weight": "w"}


def names(model):
    return [feature["name"] for feature in model["features"]]


def test_a_plain_request_declares_nothing(server, model):
    found = server.model(model)
    assert [found[role] for role in ROLES] == [None] * 3
    assert found["validation"] == {"scheme": "rows", "suspects": []}


def test_a_suspect_is_reported_and_its_cure_gives_the_error_that_it_foretold(server):
    naive = server.train(visits(), params=QUICK)
    [suspect] = naive["validation"]["suspects"]
    assert (suspect["column"], suspect["as"]) == ("shop id", "group")
    # The page knows this warning by these words.
    assert any("train again with `group`" in text for text in naive["warnings"])
    cured = server.train(visits(), params=QUICK, group="shop id")
    assert cured["validation"] == {"scheme": "groups", "suspects": []}
    assert names(cured) == ["a", "b", "colour"]
    ratio = cured["metrics"]["rmse"] / naive["metrics"]["rmse"]
    assert ratio == pytest.approx(suspect["error_ratio"], rel=0.25)


def test_all_roles_at_once_in_json_and_in_a_query(server):
    model = server.train(ROWS, params=QUICK, **ROLES, bounds=[None, 99])
    assert {role: model[role] for role in ROLES} == ROLES
    assert (names(model), model["bounds"]) == (["a", "b", "colour", "day"], [None, 99])
    horizon = model["validation"]["horizon"]
    assert (model["validation"]["scheme"], horizon["unit"]) == ("time", "days")
    assert 0 < horizon["length"] < 200

    query = ROLES | {"target": "y", "bounds": "null,99", "params": json.dumps(QUICK), "wait": 60}
    other = answer(server.http.post("/models", params=query, content=as_csv(ROWS)), 202)
    assert (other["metrics"], other["bounds"]) == (model["metrics"], model["bounds"])

    row = {"a": 0, "b": 0, "colour": "red", "day": "2031-01-01"}
    found = server.predict(model["id"], row, intervals=["prediction"])
    assert any("ahead" in text for text in found["warnings"])


def test_features_decide_whether_a_group_or_a_time_is_one(server):
    model = server.train(ROWS, params=QUICK, **ROLES, features=["a", "shop id"])
    assert names(model) == ["a", "shop id"]
    assert server.predict(model["id"], {"a": 1, "shop id": "new"})["predictions"]


@pytest.mark.parametrize(
    ("fields", "change", "cause"),
    [
        ({"group": "shop"}, {}, "'shop'"),
        ({"group": "y"}, {}, "target"),
        ({"time": "colour"}, {}, "'colour'"),
        ({"time": "day"}, {"day": None}, "row 3"),
        ({"weight": "w"}, {"w": -1}, "row 3"),
        ({"weight": "w"}, {"w": None}, "row 3"),
        ({"weight": "w", "features": ["a", "w"]}, {}, "'w'"),
        ({"bounds": [-99, 99]}, {"y": 100}, "row 3"),
        ({"bounds": [99, -99]}, {}, "bound"),
        ({"bounds": [0]}, {}, "bounds"),
        ({"params": {"loss": "poisson"}}, {}, "negative"),
    ],
)
def test_a_refusal_names_the_cause_and_stores_nothing(server, name, fields, change, cause):
    rows = [*ROWS[:3], ROWS[3] | change, *ROWS[4:]]
    body = {"data": rows, "target": "y", "name": name} | fields
    assert cause in problem(server.http.post("/models", json=body), 422)["detail"]
    problem(server.http.get(f"/models/{name}"), 404)


@pytest.mark.parametrize("change", [*({role: None} for role in ROLES), {"bounds": [None, None]}])
def test_an_idempotency_key_covers_each_field(server, name, change):
    body = {"data": ROWS[:60], "target": "y", "features": ["a"], "params": QUICK, **ROLES}
    body["bounds"] = [-99, None]
    headers = {"Idempotency-Key": name}
    answer(server.http.post("/models", json=body, headers=headers), 202)
    again = server.http.post("/models", json=body | change, headers=headers)
    problem(again, 422, "idempotency_key_reused")


def test_bounds_are_inferred_unless_turned_off(server):
    rows = [row | {"y": max(0, row["y"])} for row in records()]
    assert server.train(rows, params=QUICK)["bounds"] == [0, None]
    assert server.train(rows, params=QUICK, bounds=[None, None])["bounds"] == [None, None]
