"""`missing_values` and `numeric`, from the request to later rows."""

import json

from tests.support.data import QUICK, as_csv, records
from tests.support.processes import answer


def test_json_and_files_are_read_alike_and_the_model_remembers(server):
    rows = [row | {"code": f"{i % 7:03}"} for i, row in enumerate(records(60))]
    rows[0]["y"] = rows[1]["a"] = -200
    from_json = server.train(rows, params=QUICK, missing_values=[-200, "n.d."], numeric=["code"])
    query = {"missing_values": "-200,n.d.", "numeric": "code", "params": json.dumps(QUICK)}
    posted = server.http.post("/models", params=query | {"target": "y"}, content=as_csv(rows))
    from_file = answer(server.http.get(posted.headers["location"], params={"wait": 60}))

    assert from_file["features"] == from_json["features"]
    for model in (from_json, from_file):
        assert (model["n_rows"], model["missing_values"]) == (59, [-200, "n.d."])
        assert model["features"][-1]["type"] == "numeric"
        asked = [rows[2] | {"a": cell} for cell in (None, -200, "n.d.")]
        predictions = server.predict(model["id"], asked)["predictions"]
        assert predictions == [predictions[0]] * 3
