import gzip
import json

import pytest

from tests.support.data import QUICK, endless_job, records
from tests.support.databases import sql
from tests.support.faults import strand
from tests.support.freeze import FIXTURES, FORMATS, INTERVALS, learnt, released
from tests.support.processes import answer, problem
from tests.support.waiting import eventually


def numbers(predictions):
    ends = [(f"{name}_interval", end) for name in INTERVALS for end in ("lower", "upper")]
    return [
        number
        for row in predictions
        for number in (row["estimate"], row["std_error"], *(row[key][end] for key, end in ends))
    ]


def leaves(value):
    if isinstance(value, dict):
        return leaves(list(value.values()))
    return [leaf for item in value for leaf in leaves(item)] if isinstance(value, list) else [value]


def nearly(value):
    return [pytest.approx(x, rel=1e-6) if isinstance(x, float) else x for x in leaves(value)]


@pytest.mark.parametrize("fixture", FORMATS, ids=lambda path: path.name)
def test_a_database_of_an_earlier_release_opens(start_server, tmp_path, fixture):
    database = tmp_path / "boulevard.db"
    database.write_bytes(gzip.decompress((fixture / "boulevard.db.gz").read_bytes()))
    expected = json.loads((fixture / "expected.json").read_text())
    server = start_server().ready()

    model = server.model("kept@1")
    for key in ("id", "status", "created_at", "n_rows"):
        assert model[key] == expected["model"][key]
    for key in ("params", "metrics"):  # Later releases may add fields.
        assert model[key].items() >= expected["model"][key].items()
    found = server.predict("kept@1", expected["rows"], intervals=INTERVALS)["predictions"]
    assert numbers(found) == pytest.approx(numbers(expected["predictions"]), rel=1e-9)
    if "watched" in expected:
        found = learnt(server)
        if fixture.name == "format-2":  # the field is newer
            assert found["monitor"].pop("reasons") == ["coverage"]
        assert leaves(found) == nearly(expected["watched"])
    for kind, said in expected.get("kinds", {}).items():
        assert leaves(released(server, kind, said["rows"])) == nearly(said)
    taken = answer(server.http.post("/models/kept@1/outcomes", json=records(40, seed=2)))
    assert taken["status"] == "holding"
    if fixture.name == "format-1":
        adapted = server.http.post("/models/kept@1/predict?adapt=true", json=expected["rows"])
        problem(adapted, 422, "not_applicable")
    example = server.http.get("/models/kept@1/example").json()["row"]
    [why] = server.http.post("/models/kept@1/explain", json={"data": example}).json()["rows"]
    assert why["estimate"] == server.predict("kept@1", example)["predictions"][0]["estimate"]
    if fixture.name == "format-1":
        problem(server.http.get("/models/kept@1/importance"), 422, "not_applicable")
    server.finished("kept@2")  # It was still queued.
    assert server.http.get("/models/kept@2/importance").json()["features"]
    assert "had no job" not in server.log

    def size():
        return sum(path.stat().st_size for path in tmp_path.glob("boulevard.db*"))

    # Such a file was not made to shrink. The model after it keeps its pages from being the last.
    before, large = size(), server.post_model(**endless_job() | {"data": records(100_000)})["id"]
    following = server.post_model(records(60), params=QUICK)["id"]
    assert size() > before + 3_000_000
    assert server.http.delete(f"/models/{large}").status_code == 204
    eventually(lambda: size() < before + 1_000_000, "the space to come back", 20)
    server.predict(server.finished(following)["id"], records(1))


def test_a_job_that_release_1_stranded_is_trained(start_server, tmp_path):
    stored = gzip.decompress((FIXTURES / "format-1" / "boulevard.db.gz").read_bytes())
    (tmp_path / "boulevard.db").write_bytes(stored)
    assert strand(f"sqlite:///{tmp_path / 'boulevard.db'}") == 1
    start_server().ready().finished("kept@2")


def test_a_cut_off_model_file_gives_a_clear_error(server):
    model = server.train([{"a": i, "y": i % 7} for i in range(30)])["id"]
    cut = "UPDATE blob_parts SET data = substr(data, 1, 500) WHERE model_id = :id"
    sql(f"sqlite:///{server.folder / 'boulevard.db'}", cut, id=model)
    problem(server.http.post(f"/models/{model}/predict", json=[{"a": 1}]), 409, "model_unreadable")
