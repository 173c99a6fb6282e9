"""`quantiles`, `thresholds`, CRPS and coverage by segment, over HTTP."""

import numpy as np
import polars as pl
import pytest

from tests.support.data import QUICK, as_csv, records
from tests.support.processes import answer, problem

EVERY = ["reproduction", "confidence", "prediction"]
ROWS = records(50, seed=1)


def counts(n, seed):
    rng = np.random.default_rng(seed)
    return [row | {"y": int(rng.poisson(np.exp(row["a"])))} for row in records(n, seed)]


def test_quantiles_chances_and_the_interval_agree(server, model):
    asked = {"level": 0.8, "intervals": ["prediction"], "quantiles": [0.9, 0.1, 0.5]}
    [found] = server.predict(model, ROWS[0], **asked)["predictions"]
    high, low, median = found["quantiles"]
    assert low < median < high
    assert found["prediction_interval"] == pytest.approx({"lower": low, "upper": high})
    [back] = server.predict(model, ROWS[0], thresholds=found["quantiles"])["predictions"]
    assert back["probability_above"] == pytest.approx([0.1, 0.9, 0.5], abs=0.005)
    assert "quantiles" not in back


def test_a_csv_has_the_numbers_of_the_json(server, model):
    query, headers = {"quantiles": "0.1,0.5", "thresholds": "-1.5,1000"}, {"Accept": "text/csv"}
    path = f"/models/{model}/predict"
    found = server.http.post(path, params=query, headers=headers, content=as_csv(ROWS))
    frame = pl.read_csv(found.content)[:, 4:]
    assert frame.columns == ["quantile_0.1", "quantile_0.5", "above_-1.5", "above_1000"]
    expected = server.predict(model, ROWS, quantiles=[0.1, 0.5], thresholds=[-1.5, 1000])
    assert frame.rows() == [
        (*row["quantiles"], *row["probability_above"]) for row in expected["predictions"]
    ]


def test_counts_get_whole_quantiles_and_nothing_below_zero(server):
    model = server.train(counts(300, 0), params=QUICK | {"loss": "poisson"})
    assert (model["params"]["loss"], model["bounds"]) == ("poisson", [0, None])
    assert 0 < model["metrics"]["crps"] < model["metrics"]["mae"]
    asked = {"intervals": EVERY, "quantiles": [0.05, 0.5, 0.95], "thresholds": [-1]}
    for row in server.predict(model["id"], ROWS, **asked)["predictions"]:
        assert min(row[f"{kind}_interval"]["lower"] for kind in EVERY) >= 0
        assert all(value >= 0 and value == round(value) for value in row["quantiles"])
        assert row["probability_above"] == [1]


@pytest.mark.parametrize(
    "fields",
    [{"quantiles": [90]}, {"quantiles": [0]}, {"thresholds": ["x"]}, {"thresholds": [0] * 1001}],
)
def test_a_bad_question_is_refused_by_name(server, model, fields):
    response = server.http.post(f"/models/{model}/predict", json={"data": ROWS} | fields)
    assert next(iter(fields))[:-1] in problem(response, 422)["detail"].lower()


def test_two_classes_have_no_distribution(server):
    rows = [row | {"y": "yes" if row["y"] > 2 else "no"} for row in records()]
    model = server.train(rows, params=QUICK | {"loss": "log_loss"})
    assert "crps" not in model["metrics"]
    body = {"model": model["id"], "data": ROWS, "quantiles": [0.5]}
    problem(server.http.post("/predict", json=body), 422, "not_applicable")


@pytest.mark.parametrize("by", ["colour", "a", "region"])
def test_segments_add_up_to_the_whole(server, model, by):
    rows = [row | {"region": ["north", None][i % 2]} for i, row in enumerate(ROWS)]
    found = answer(server.http.post(f"/models/{model}/evaluate", json={"data": rows, "by": by}))
    parts = found["segments"]
    assert len(parts) > 1
    for key in ("crps", "prediction_coverage"):
        total = sum(part[key] * part["n_rows"] for part in parts)
        assert total == pytest.approx(found[key] * len(rows))


def test_segments_need_their_column(server, model):
    response = server.http.post(f"/models/{model}/evaluate", json={"data": ROWS, "by": "shop"})
    assert "'shop'" in problem(response, 422)["detail"]
