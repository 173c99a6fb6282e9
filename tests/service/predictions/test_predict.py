import csv
import io
import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.data import as_csv, records
from tests.support.processes import answer, problem

ROW = {"a": 1, "b": 0.5, "colour": "red"}
ALL = ["reproduction", "confidence", "prediction"]
CSV = {"Content-Type": "text/csv"}


def post_text(server, model, text, **options):
    return server.http.post(f"/models/{model}/predict", content=text, **options)


def test_the_answer_has_an_estimate_and_a_reproduction_interval(server, model):
    found = server.predict(model, ROW)
    assert found["model"] == {key: server.model(model)[key] for key in ("id", "name", "version")}
    assert (found["level"], found["variance"], found["warnings"]) == (0.95, "calibrated", [])
    [row] = found["predictions"]
    assert list(row) == ["estimate", "std_error", "reproduction_interval"]
    assert row["estimate"] == pytest.approx(3.25, abs=1)
    interval = row["reproduction_interval"]
    assert (
        interval["lower"] < row["estimate"] - row["std_error"] < row["estimate"] < interval["upper"]
    )
    assert answer(server.http.post(f"/models/{model}/predict", json={"data": ROW})) == found


@pytest.mark.parametrize("variance", ["calibrated", "bound", "exact"])
def test_a_row_does_not_depend_on_the_others(server, model, variance):
    rows = records(1000, seed=1)
    together = server.predict(model, rows, variance=variance)
    assert together["variance"] == variance
    for i in random.Random(0).sample(range(1000), 5):
        alone = server.predict(model, rows[i], variance=variance)
        assert alone["predictions"] == [together["predictions"][i]]


def test_requests_at_once_each_get_their_own_answer(server, model):
    def ask(i):
        data = records(i % 4, seed=i) if i % 4 else [ROW | {"colour": f"new {i}"}]
        body = {"data": data, "level": [0.9, 0.95, 95][i % 3], "intervals": ALL[: 1 + i % 2]}
        return server.http.post(f"/models/{model}/predict", json=body).json()

    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(ask, range(240))) == list(map(ask, range(240)))


def test_no_rows_give_no_predictions(server, model):
    assert server.predict(model, [])["predictions"] == []
    assert answer(post_text(server, model, "a,b,colour\n", headers=CSV))["predictions"] == []


def test_csv_out_has_the_numbers_of_json_out(server, model):
    rows = [*records(20, seed=2), ROW | {"colour": "mauvé", "y": 0}]
    expected = server.predict(model, rows, intervals=ALL, level=0.8)
    query = {"intervals": ",".join(ALL), "level": 0.8}
    response = post_text(server, model, as_csv(rows), params=query, headers={"Accept": "text/csv"})
    assert response.headers["content-type"].startswith("text/csv")
    assert json.loads(response.headers["boulevard-warnings"]) == expected["warnings"]
    lines = list(csv.DictReader(io.StringIO(response.text)))
    for line, row in zip(lines, expected["predictions"], strict=True):
        ends = {f"{name}_{end}": x for name in ALL for end, x in row[f"{name}_interval"].items()}
        flat = {"estimate": row["estimate"], "std_error": row["std_error"]} | ends
        assert {key: float(value) for key, value in line.items()} == flat


@pytest.mark.parametrize(
    ("accept", "answered"),
    [
        ("*/*", "application/json"),
        ("text/csv, */*", "text/csv"),
        ("application/json, text/csv", "application/json"),
        ("application/json;q=0.5, text/csv", "text/csv"),
        ("text/csv;q=0", "application/json"),
    ],
)
def test_accept_chooses_the_format(server, model, accept, answered):
    response = post_text(server, model, json.dumps({"data": ROW}), headers={"Accept": accept})
    assert response.headers["content-type"].startswith(answered)


def test_a_long_file_is_scored_in_batches(server, model):
    header, *lines = as_csv(records(1000, seed=3)).splitlines(keepends=True)
    lines[5] = b"0,0,mauve,0\n"
    text = header + b"".join(lines) * 120
    found = answer(
        post_text(server, model, text, headers=CSV, params={"intervals": "prediction,confidence"})
    )
    assert found["predictions"] == found["predictions"][:1000] * 120
    assert sum("mauve" in warning for warning in found["warnings"]) == 1

    refused = post_text(server, model, text + b"oops,0,red,0\n", headers={"Accept": "text/csv"})
    [error] = problem(refused, 422)["errors"]
    assert (error["row"], error["column"]) == (120_000, "a")


def test_null_and_nan_are_missing_and_infinity_is_refused(server, model):
    def post(cell):
        return post_text(server, model, '{"data": [[0, 0, "red"], [0, ' + cell + ', "red"]]}')

    assert answer(post("null")) == answer(post("NaN"))
    [error] = problem(post("1e999"), 422)["errors"]
    assert error["row"] == 1
    assert error["column"] in ("b", "x2")


def test_columns_match_by_name(server, model):
    expected = server.predict(model, ROW)["predictions"]
    assert server.predict(model, dict(reversed(ROW.items())))["predictions"] == expected
    assert server.predict(model, ROW | {"note": "x"})["predictions"] == expected
    missing = problem(post_text(server, model, "a,colour\n1,red\n", headers=CSV), 422)
    assert missing["errors"][0]["column"] == "b"
    problem(post_text(server, model, "a,b,colour,a\n1,0.5,red,2\n", headers=CSV), 422)
    problem(post_text(server, model, '{"data": {"a": 1, "b": 1, "colour": "red", "a": 2}}'), 422)


@pytest.mark.parametrize("one", ["1", "1.0", '"1"'])
def test_the_ways_to_write_a_number_agree(server, model, one):
    expected = server.predict(model, ROW)["predictions"]
    as_json = post_text(server, model, '{"data": {"b": 0.5, "colour": "red", "a": ' + one + "}}")
    as_file = post_text(server, model, f"a,b,colour\n{one},0.5,red\n", headers=CSV)
    assert answer(as_json)["predictions"] == answer(as_file)["predictions"] == expected


@pytest.mark.parametrize("count", [1, 5000])
def test_unseen_categories_are_warned_of_briefly_however_many(server, model, count):
    found = server.predict(model, [ROW | {"colour": f"new {i}"} for i in range(count)])
    as_missing = server.predict(model, ROW | {"colour": None})["predictions"]
    assert found["predictions"] == as_missing * count
    unseen, cost = found["warnings"]
    assert "Unseen categories" in unseen
    assert len(unseen) < 200
    assert "'colour'" in cost
    assert "times as large" in cost
    assert len(cost) < 300


@pytest.mark.parametrize(
    ("fields", "word"),
    [
        ({"level": 0}, "level"),
        ({"level": 1}, "level"),
        ({"level": 95}, "0.95"),
        ({"intervals": ["credible"]}, "reproduction"),
        ({"variance": "robust"}, "calibrated"),
        ({"levels": 0.9}, "levels"),
        ({"model": None}, "model"),
    ],
)
def test_wrong_options_are_refused_with_a_hint(server, model, fields, word):
    response = server.http.post("/predict", json={"model": model, "data": ROW} | fields)
    assert word in problem(response, 422)["detail"]


def test_a_level_that_the_data_cannot_support_gets_a_warning(server):
    small = server.train(records(40))["id"]
    found = server.predict(small, ROW, level=0.999, intervals=ALL)
    assert any("level" in warning for warning in found["warnings"])


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (b"", {}, 422),
        (b'{"data": ', {"Content-Type": "application/json"}, 422),
        (b"\xff\x00\xfe", {"Content-Type": "application/json"}, 422),
        (b'{"data": {"\\ud800": 1}}', {"Content-Type": "application/json"}, 422),
        (b"12", {"Content-Type": "application/json"}, 422),
        (b"%PDF-1.7", {"Content-Type": "application/pdf"}, 422),
        (b"--x\r\nnonsense", {"Content-Type": "multipart/form-data; boundary=x"}, 422),
        (b"a", {"Content-Type": "multipart/form-data"}, 422),
        (
            b'--x\r\nContent-Disposition: form-data; name="data"\r\n\r\n+2AA-\r\n--x--\r\n',
            {"Content-Type": "multipart/form-data; boundary=x; charset=utf-7"},
            422,
        ),
        (b"not gzip", {"Content-Encoding": "gzip"}, 422),
        (b"a", {"Content-Encoding": "br"}, 415),
    ],
)
def test_a_broken_body_is_a_problem(server, model, body, headers, status):
    problem(post_text(server, model, body, headers=headers), status)


def test_unknown_routes_and_methods_are_problems(server):
    problem(server.http.get("/nothing"), 404, "not_found")
    problem(refused := server.http.put("/models"), 405, "method_not_allowed")
    assert refused.headers["allow"] == "GET, POST"


def test_a_file_that_curl_has_joined_into_one_line_is_refused(server, model):
    joined = as_csv(records(5)).replace(b"\n", b"")
    response = post_text(server, model, joined, headers=CSV | {"User-Agent": "curl/8.0"})
    assert "--data-binary" in problem(response, 422)["detail"]


def test_a_null_field_counts_as_left_out(server, model):
    assert server.predict(model, ROW, level=None, intervals=None) == server.predict(model, ROW)


def test_flags_are_in_json_and_csv_only_when_asked_for(server, model):
    rows = [ROW, ROW | {"a": 99, "colour": "mauve"}]
    found = server.predict(model, rows, flags=True)["predictions"]
    assert [row["flags"] for row in found] == [[], ["out_of_range", "unseen_category"]]
    for flags, last in [("true", "out_of_range unseen_category"), ("false", None)]:
        options = {"params": {"flags": flags}, "headers": CSV | {"Accept": "text/csv"}}
        text = post_text(server, model, as_csv(rows), **options).text
        assert [*csv.DictReader(io.StringIO(text))][1].get("flags") == last


def test_a_batch_in_other_units_gets_one_warning_that_names_the_column(server, model):
    rows = [row | {"a": 1.8 + row["a"] / 100} for row in records(100, seed=1)]
    warnings = server.predict(model, rows)["warnings"]
    assert sum("unlike the training rows in 'a'" in text for text in warnings) == 1
