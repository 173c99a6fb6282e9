import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import boulevard_core
from tests.support.data import QUICK, as_csv, records
from tests.support.processes import answer, problem

ROW = {"a": 1, "b": 0.5, "colour": "red"}


@pytest.fixture
def get(server, model):
    return lambda route, **query: server.http.get(f"/models/{model}/{route}", params=query)


@pytest.fixture
def post(server, model):
    return lambda route, **body: server.http.post(f"/models/{model}/{route}", json=body)


def test_the_stored_kernel_summary_describes_the_matrix(get):
    summary, matrix = answer(get("kernel")), np.array(answer(get("kernel/matrix"))["matrix"])
    assert matrix.shape == (200, 200)
    assert summary["trace"] == pytest.approx(np.trace(matrix), rel=0.1)
    assert summary["eigenvalues"][0] == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=0.05)


def test_the_matrix_of_a_large_model_is_refused(server):
    large = server.train(records(2001), params=QUICK)["id"]
    assert "2,000" in problem(server.http.get(f"/models/{large}/kernel/matrix"), 422)["detail"]


def test_diagnostics_agree_with_the_model(server, model, get):
    diagnostics = answer(get("diagnostics"))
    assert diagnostics["metrics"] == server.model(model)["metrics"]
    assert len(diagnostics["loss"]["iteration"]) == len(diagnostics["loss"]["held_out"]) > 1


def test_influence_weights_make_up_the_limit_estimate(post):
    [row] = answer(post("influence", data=ROW, top=200))["rows"]
    targets = [record["y"] for record in records()]
    weights = row["weights"]
    assert all(item["target"] == pytest.approx(targets[item["row"]]) for item in weights)
    assert sum(item["weight"] for item in weights) == pytest.approx(1)
    assert sum(w["weight"] * w["target"] for w in weights) == pytest.approx(row["limit_estimate"])


def test_a_contrast_is_the_difference_of_two_estimates(server, model, post):
    rows = [ROW | {"a": -1}, ROW]
    low, high = (row["estimate"] for row in server.predict(model, rows)["predictions"])
    found = answer(post("contrast", data=rows, baseline=ROW))
    moved, same = found["contrasts"]
    assert moved["difference"] == pytest.approx(low - high)
    assert moved["reproduction_interval"]["upper"] < 0
    assert same["difference"] == same["std_error"] == 0
    problem(post("contrast", data=rows, baseline=[ROW] * 3), 422)

    url, file = f"/models/{model}/contrast", {"file": as_csv(rows)}
    as_text = server.http.post(url, files=file, data={"baseline": json.dumps(ROW)})
    as_file = server.http.post(url, files=file | {"baseline": as_csv([ROW])})
    assert answer(as_text) == answer(as_file) == found


def test_effects_follow_the_signal(get):
    points = answer(get("effects/a", points=5))["points"]
    estimates = [point["estimate"] for point in points]
    assert len(points) == 5
    assert estimates == sorted(estimates)
    assert {p["value"] for p in answer(get("effects/colour"))["points"]} == {"red", "green", "blue"}
    problem(get("effects/nope"), 422, "unknown_feature")
    problem(get("effects/a", level=95), 422)


def test_a_feature_may_have_a_slash_in_its_name(server):
    rows = [{"km/h": row["a"], "y": row["y"]} for row in records(40)]
    model = server.train(rows, params=QUICK)["id"]
    assert answer(server.http.get(f"/models/{model}/effects/km%2Fh"))["feature"] == "km/h"


def test_compare_tells_a_shifted_model_from_the_same_one(server, model, post):
    rows = records(50, seed=4)
    shifted = server.train([row | {"y": row["y"] + 10} for row in records()], params=QUICK)["id"]
    assert answer(post("compare", other=model, data=rows))["share_outside"] == 0
    found = answer(post("compare", other=shifted, data=rows, top=3))
    assert (found["share_outside"], len(found["rows"]), found["other"]["id"]) == (1, 3, shifted)
    assert found["expected_share"] == pytest.approx(0.05)
    problem(post("compare", other="nobody", data=rows), 404)


def test_evaluate_scores_labelled_rows(server, model, post):
    rows = records(400, seed=5)
    found = answer(post("evaluate", data=rows, level=0.9))
    predictions = server.predict(model, rows)["predictions"]
    errors = [row["y"] - made["estimate"] for row, made in zip(rows, predictions, strict=True)]
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert 0.8 < found["prediction_coverage"] < 0.99
    assert "'y'" in problem(post("evaluate", data=ROW), 422)["detail"]


def test_an_export_predicts_offline(server, model, get, tmp_path):
    path = tmp_path / "model"
    path.write_bytes(get("export").content)
    [expected] = server.predict(model, ROW)["predictions"]
    assert boulevard_core.load(path).predict([ROW]).tolist() == [expected["estimate"]]


def test_an_explanation_adds_up_to_the_prediction(server, model, post):
    rows = [ROW, ROW | {"a": None}]
    found = answer(post("explain", data=rows, level=0.9))
    for row, made in zip(found["rows"], server.predict(model, rows)["predictions"], strict=True):
        parts = row["contributions"]
        assert [part["feature"] for part in parts] == list(ROW)
        assert row["estimate"] == made["estimate"]
        assert row["base"] + sum(p["contribution"] for p in parts) == pytest.approx(row["estimate"])
    assert found["rows"][0]["contributions"][0]["reproduction_interval"]["lower"] > 0
    assert "A value that matters is missing" in found["warnings"][0]
    assert found["warnings"] == answer(post("contrast", data=rows, baseline=ROW))["warnings"]
    assert answer(post("explain", data=[]))["rows"] == []
    problem(post("explain", data=ROW, level=95), 422)
    refusal = problem(post("explain", data=[ROW] * 100_000), 422, "limit_exceeded")
    assert "BOULEVARD_MAX_SOLVE_WORK" in refusal["detail"]


def test_importance_is_the_same_whoever_asks_and_when(each_server):
    model = each_server.train(records(), params=QUICK)["id"]
    url = f"/models/{model}/importance"
    with ThreadPoolExecutor(3) as pool:
        found, *others = map(answer, pool.map(each_server.http.get, [url] * 3))
    assert [*others, answer(each_server.http.get(url))] == [found] * 3
    first = found["features"][0]
    assert (first["name"], found["loss"], len(found["features"])) == ("a", "squared_error", 3)
    assert 0 < first["lower"] < first["importance"] < first["upper"]
    assert first["p_value"] < 1e-6
    without = found["held_out_error"] + found["ranking"][0]["rise"]
    assert without**2 == pytest.approx(found["held_out_loss"] + first["importance"])
    narrow = answer(each_server.http.get(url, params={"level": 0.5}))["features"][0]
    assert first["lower"] < narrow["lower"] < first["importance"]
    problem(each_server.http.get(url, params={"level": 95}), 422)
    assert each_server.http.delete(f"/models/{model}").is_success
    problem(each_server.http.get(url), 404)


def test_the_example_is_a_complete_training_row(each_server, houses):
    rows = [row | {"sold": row["sold"].isoformat()} for row in houses.records]
    model = each_server.train(rows, target="price", params=QUICK)["id"]
    found = answer(each_server.http.get(f"/models/{model}/example"))["row"]
    [row] = [row for row in rows if row["área"] == found["área"]]
    assert found | {"price": row["price"]} == row | {"garden": str(row["garden"]).lower()}
    assert None not in found.values()
