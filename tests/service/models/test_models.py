import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from tests.support.data import QUICK, as_csv, endless_job, records
from tests.support.processes import answer, problem

ROWS = records(60)
NAMES = list(ROWS[0])
CELLS = [list(row.values()) for row in ROWS]
CSV = {"Content-Type": "text/csv"}
QUERY = {"target": "y", "params": json.dumps(QUICK)}
BODY = {"target": "y", "params": QUICK, "data": ROWS}


def estimates(server, ref, data=ROWS[:5]):
    return [row["estimate"] for row in server.predict(ref, data)["predictions"]]


def test_a_posted_table_becomes_a_ready_model(each_server, name):
    rows = records(300)
    rows[3]["a"] = None
    posted = each_server.http.post("/models", json={"name": name, "target": "y", "data": rows})
    accepted = answer(posted, 202)
    assert (accepted["status"], accepted["metrics"], accepted["version"]) == ("queued", None, 1)

    model = answer(each_server.http.get(posted.headers["location"], params={"wait": 200}))
    assert model["id"] == accepted["id"]
    assert (model["status"], model["error"], model["n_rows"]) == ("ready", None, 300)
    assert model["progress"] == {"stage": "done", "fraction": 1.0}
    assert model["created_at"] == accepted["created_at"]
    assert model["finished_at"].endswith("Z")
    assert datetime.fromisoformat(model["finished_at"]) > datetime.fromisoformat(
        model["created_at"]
    )
    assert model["metrics"]["r2"] > 0.9
    a, _, colour = model["features"]
    assert (a["name"], a["type"], a["missing"]) == ("a", "numeric", 1)
    assert -2 <= a["minimum"] < a["typical"] < a["maximum"] <= 2
    assert (colour["type"], colour["categories"]) == ("categorical", ["blue", "green", "red"])

    again = each_server.train(rows, params=model["params"])
    assert estimates(each_server, again["id"]) == estimates(each_server, name)


FORMS = {
    "split": {"json": BODY | {"data": {"columns": NAMES, "data": CELLS, "index": [*range(60)]}}},
    "columns": {"json": BODY | {"data": {key: [row[key] for row in ROWS] for key in NAMES}}},
    "matrix": {"json": BODY | {"data": CELLS, "target": "x4"}},
    "X and y": {"json": {"X": [r[:3] for r in CELLS], "y": [r[3] for r in CELLS], "params": QUICK}},
    "a JSON file": {"json": ROWS, "params": QUERY},
    "JSON with no media type": {"content": json.dumps(BODY)},
    "JSON Lines with none": {"content": "\n".join(map(json.dumps, ROWS)), "params": QUERY},
    "CSV": {"content": as_csv(ROWS), "headers": CSV, "params": QUERY},
    "CSV in chunks": {"content": as_csv(ROWS).splitlines(True), "headers": CSV, "params": QUERY},
    "compressed CSV": {
        "content": gzip.compress(as_csv(ROWS)),
        "headers": CSV | {"Content-Encoding": "gzip"},
        "params": QUERY,
    },
    "a form": {
        "files": {"file": ("t.csv", as_csv(ROWS))},
        "data": QUERY | {"features": "a, b,colour", "name": ""},
    },
}


@pytest.fixture(scope="module")
def from_records(server):
    return estimates(server, server.train(ROWS, params=QUICK)["id"])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_model(server, from_records, form):
    model = server.finished(answer(server.http.post("/models", **FORMS[form]), 202)["id"])
    assert estimates(server, model["id"], [row[:3] for row in CELLS[:5]]) == from_records


def test_reading_options_and_notes(server):
    text = as_csv(ROWS).decode().replace(",", ";").replace(".", ",")
    query = QUERY | {"decimal": ",", "categorical": "b", "wait": 200}
    model = answer(server.http.post("/models", content=text, params=query), 202)
    assert model["status"] == "ready"
    assert [f["type"] for f in model["features"]] == ["numeric", "categorical", "categorical"]
    assert model["notes"]
    assert set(model["notes"]) <= set(model["warnings"])


def test_a_feature_lists_a_bounded_number_of_categories(server):
    rows = [row | {"colour": f"shade {i}"} for i, row in enumerate(records(150))]
    colour = server.train(rows, params=QUICK)["features"][2]
    assert (len(colour["categories"]), colour["n_categories"]) == (100, 150)


def test_a_two_class_model_names_its_classes(server):
    rows = [row | {"y": "yes" if row["y"] > 2 else "no"} for row in ROWS]
    model = server.train(rows, params=QUICK | {"loss": "log_loss"})
    assert model["classes"] == ["no", "yes"]
    assert all(0 <= estimate <= 1 for estimate in estimates(server, model["id"]))


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"target": "price"}, "price"),
        ({"target": None}, "target"),
        ({"data": None}, "data"),
        ({"data": []}, "rows"),
        ({"data": "text"}, "table"),
        ({"features": ["a", "nope"]}, "nope"),
        ({"params": {"n_trees": 5}}, "n_trees"),
        ({"params": {"subsample": 2}}, "subsample"),
        ({"parameters": {}}, "parameters"),
        ({"name": "a/b"}, "name"),
        ({"name": "a@1"}, "name"),
        ({"name": "123e4567-e89b-42d3-a456-426614174000"}, "name"),
        ({"X": [[1]], "y": [1]}, "either"),
    ],
)
def test_a_wrong_request_is_refused_and_stores_nothing(server, name, change, word):
    refused = problem(server.http.post("/models", json=BODY | {"name": name} | change), 422)
    assert word in refused["detail"]
    assert answer(server.http.get("/models", params={"name": name}))["models"] == []


def test_a_bad_cell_is_named_by_row_and_column(server):
    rows = [*ROWS[:7], ROWS[7] | {"y": "high"}, *ROWS[8:]]
    response = server.http.post("/models", content=as_csv(rows), headers=CSV, params=QUERY)
    [error] = problem(response, 422)["errors"]
    assert (error["row"], error["column"]) == (7, "y")


def test_awkward_text_is_stored_on_each_database(each_server):
    rows = [{"größe\0": row["a"], "💶\0": row["y"]} for row in ROWS]
    model = each_server.train(rows, "💶\0", name="größe", params=QUICK)
    assert each_server.model("größe")["target"] == model["target"]
    for ref in ("a%00b", "größe@99999999999999999999", "größe@0", "@"):
        problem(each_server.http.get(f"/models/{ref}"), 404, "model_not_found")
    assert answer(each_server.http.get("/models", params={"name": "a\0"}))["models"] == []


def test_refs_versions_and_deleting(each_server, name):
    http = each_server.http
    first, second = (each_server.train(ROWS, name=name, params=QUICK) for _ in range(2))
    third = each_server.post_model(name=name, **endless_job())
    assert [model["version"] for model in (first, second, third)] == [1, 2, 3]
    assert each_server.model(name) == second
    assert each_server.model(f"{name}@1") == first
    assert each_server.predict(name, ROWS[0])["model"]["version"] == 2
    refused = http.post("/predict", json={"model": third["id"], "data": ROWS[0]})
    problem(refused, 409, "model_not_ready")

    for ref in (third["id"], name):
        assert http.delete(f"/models/{ref}").status_code == 204
    assert each_server.predict(name, ROWS[0])["model"]["version"] == 1
    problem(http.post(f"/models/{second['id']}/predict", json={"data": ROWS[0]}), 404)
    problem(http.delete(f"/models/{second['id']}"), 404)
    assert http.delete(f"/models/{name}").status_code == 204
    assert each_server.train(ROWS, name=name, params=QUICK)["version"] == 4


def test_posts_at_once_get_distinct_versions_and_list_in_pages(each_server, name):
    with ThreadPoolExecutor(7) as pool:
        posts = [
            pool.submit(each_server.post_model, ROWS, name=name, params=QUICK) for _ in "1234567"
        ]
    for post in posts:
        each_server.finished(post.result()["id"])

    versions, query = [], {"name": name, "limit": 3, "status": "ready"}
    while query.get("cursor", "first"):
        page = answer(each_server.http.get("/models", params=query))
        versions.append([model["version"] for model in page["models"]])
        query["cursor"] = page["next_cursor"]
    assert versions == [[7, 6, 5], [4, 3, 2], [1]]
    failed = each_server.http.get("/models", params={"name": name, "status": "failed"})
    assert answer(failed) == {"models": [], "next_cursor": None}


def test_an_idempotency_key_makes_a_retry_safe(each_server, name):
    def post(rows):
        # A form's boundary is new each time.
        return each_server.http.post(
            "/models",
            files={"file": as_csv(rows)},
            data=QUERY | {"name": name},
            headers={"Idempotency-Key": name},
        )

    with ThreadPoolExecutor(5) as pool:
        assert len({answer(response, 202)["id"] for response in pool.map(post, [ROWS] * 5)}) == 1
    each_server.finished(name)
    assert answer(post(ROWS), 202)["status"] == "ready"
    problem(post(ROWS[1:]), 422, "idempotency_key_reused")
    assert each_server.train(ROWS, name=name, params=QUICK)["version"] == 2


def test_preview_describes_a_table_and_stores_nothing(server):
    before = answer(server.http.get("/models"))
    preview = answer(server.http.post("/tables/preview", files={"file": as_csv(ROWS)}))
    assert [column["name"] for column in preview["columns"]] == NAMES
    assert [column["type"] == "numeric" for column in preview["columns"]] == [1, 1, 0, 1]
    assert (preview["n_rows"], len(preview["rows"])) == (60, 5)
    assert preview["rows"][0] == [str(cell) for cell in CELLS[0]]
    assert answer(server.http.get("/models")) == before
