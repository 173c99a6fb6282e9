"""Several classes, exposure and constraints, through every route that they change."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from boulevard_client import Client
from tests.support.data import QUICK, as_csv, claims, species
from tests.support.processes import answer, problem

CLASSES = ["birch", "fir, tall", "ölm"]
ROWS = species(6, seed=1)
ALL = ["reproduction", "confidence", "prediction"]


@pytest.fixture(scope="module")
def classifier(server):
    model = server.train(species(), params=QUICK)
    assert (model["classes"], model["params"]["loss"]) == (CLASSES, "log_loss")
    return model["id"]


@pytest.fixture(scope="module")
def insurer(server):
    fields = {"target": "y", "exposure": "years", "monotone": '{"a": 1}'}
    posted = server.http.post("/models", data=fields, files={"file": as_csv(claims())})
    model = server.finished(answer(posted, 202)["id"])
    assert (model["exposure"], model["monotone"]) == ("years", {"a": 1})
    assert [each["name"] for each in model["features"]] == ["a", "b"]
    return model["id"]


def post(server, ref, route, **fields):
    return server.http.post(f"/models/{ref}/{route}", json=fields)


def test_a_prediction_has_its_class_every_probability_and_a_set(server, classifier):
    for row in server.predict(classifier, ROWS, intervals=ALL)["predictions"]:
        assert [each["class"] for each in row["probabilities"]] == CLASSES
        best = max(row["probabilities"], key=lambda each: each["probability"])
        assert best == {
            "class": row["class"],
            "probability": row["estimate"],
            **{key: row[key] for key in ("reproduction_interval", "confidence_interval")},
        }
        assert row["class"] in row["prediction_set"]
        assert "prediction_interval" not in row
    problem(post(server, classifier, "predict", data=ROWS, quantiles=[0.5]), 422, "not_applicable")


@pytest.mark.filterwarnings("ignore::boulevard_client.BoulevardWarning")
def test_the_csv_the_client_and_both_protocols_agree(server, classifier):
    body = {"data": ROWS, "intervals": ["prediction"]}
    text = server.http.post(
        f"/models/{classifier}/predict", json=body, headers={"Accept": "text/csv"}
    )
    table = pl.read_csv(text.content)
    assert table.columns[2:] == ["class", "prediction_set", *(f"probability_{c}" for c in CLASSES)]
    with Client(server.url) as client:
        assert client.predict(classifier, ROWS, intervals="prediction").equals(table)
    flow = post(
        server, classifier, "invocations", instances=ROWS, params={"interval": "prediction"}
    )
    assert answer(flow)["predictions"] == table.to_dicts()
    book = pl.read_excel(io.BytesIO(post(server, classifier, "spreadsheet", **body).content))
    assert book["prediction_set"].equals(table["prediction_set"])

    inputs = [
        {"name": n, "datatype": "FP64", "shape": [6], "data": [r[n] for r in ROWS]} for n in "ab"
    ]
    request = {"inputs": inputs, "parameters": {"interval": "prediction"}}
    found = answer(server.http.post(f"/v2/models/{classifier}/infer", json=request))["outputs"]
    outputs = {each["name"]: each["data"] for each in found}
    assert outputs["probabilities"] == table[:, 4:].to_numpy().ravel().tolist()
    assert all(outputs[name] == table[name].to_list() for name in ("class", "prediction_set"))


def test_questions_take_a_class(server, classifier, model):
    asked = {"data": ROWS[0], "class": "ölm"}
    [row] = server.predict(classifier, ROWS[0])["predictions"]
    [why] = answer(post(server, classifier, "explain", **asked))["rows"]
    assert why["class"] == "ölm"
    assert why["estimate"] == pytest.approx(row["probabilities"][2]["probability"])
    [change] = answer(post(server, classifier, "contrast", baseline=ROWS[1], **asked))["contrasts"]
    effect = answer(server.http.get(f"/models/{classifier}/effects/a", params={"class": "ölm"}))
    assert change["class"] == effect["class"] == "ölm"
    problem(post(server, classifier, "explain", **asked | {"class": "oak"}), 422, "unknown_class")
    problem(post(server, model, "explain", **asked), 422, "not_applicable")


def test_classes_are_evaluated_compared_and_monitored(server, classifier):
    new = species(300, seed=2)
    found = answer(post(server, classifier, "evaluate", data=new, by="y"))
    assert np.trace(found["confusion_matrix"]) == round(300 * found["accuracy"])
    assert found["prediction_coverage"] > 0.9
    assert (
        answer(post(server, classifier, "compare", data=new, other=classifier))["share_outside"]
        == 0
    )
    assert answer(post(server, classifier, "outcomes", data=new))["status"] == "holding"
    assert answer(server.http.get(f"/models/{classifier}/importance"))["features"][0]["lower"] > 0


@pytest.mark.filterwarnings("ignore::boulevard_client.BoulevardWarning")
def test_a_frames_category_of_codes_holds_classes(server):
    frame = pd.DataFrame(species())
    frame["y"] = (1 + frame["y"].astype("category").cat.codes).astype("category")
    with Client(server.url) as client:
        assert client.train(frame, "y", params=QUICK).classes == ["1", "2", "3"]


def test_rows_to_predict_need_the_exposure_and_follow_it(server, insurer):
    row = answer(server.http.get(f"/models/{insurer}/example"))["row"]
    rows = [row | {"years": years} for years in (1 / 12, 1)]
    month, year = server.predict(insurer, rows, thresholds=[0])["predictions"]
    assert year["estimate"] == pytest.approx(12 * month["estimate"])
    assert month["probability_above"][0] == pytest.approx(month["estimate"], rel=0.1)
    assert (
        server.predict(insurer, [[*rows[1].values()]])["predictions"][0]["estimate"]
        == year["estimate"]
    )
    inputs = answer(server.http.get(f"/v2/models/{insurer}"))["inputs"]
    assert [each["name"] for each in inputs] == ["a", "b", "years"]
    problem(post(server, insurer, "predict", data={"a": 1, "b": 1}), 422, "missing_column")
    problem(post(server, insurer, "predict", data=row | {"years": 0}), 422, "invalid_exposure")
    new = claims(500, seed=1)
    for route in ("evaluate", "outcomes"):
        assert answer(post(server, insurer, route, data=new))["prediction_coverage"] > 0.9
    assert answer(post(server, insurer, "influence", data=row))["rows"][0]["weights"]
