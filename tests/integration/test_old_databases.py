import gzip
import json

import pytest

from tests.support.databases import sql
from tests.support.freeze import FIXTURES, INTERVALS
from tests.support.processes import problem


def numbers(predictions):
    ends = [(f"{name}_interval", end) for name in INTERVALS for end in ("lower", "upper")]
    return [
        number
        for row in predictions
        for number in (row["estimate"], row["std_error"], *(row[key][end] for key, end in ends))
    ]


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("*")), ids=lambda path: path.name)
def test_a_database_of_an_earlier_release_opens(start_server, tmp_path, fixture):
    database = tmp_path / "boulevard.db"
    database.write_bytes(gzip.decompress((fixture / "boulevard.db.gz").read_bytes()))
    expected = json.loads((fixture / "expected.json").read_text())
    server = start_server().ready()

    model = server.model("kept@1")
    for key in ("id", "status", "created_at", "n_rows", "params", "metrics"):
        assert model[key] == expected["model"][key]
    found = server.predict("kept@1", expected["rows"], intervals=INTERVALS)["predictions"]
    assert numbers(found) == pytest.approx(numbers(expected["predictions"]), rel=1e-9)
    server.finished("kept@2")  # It was still queued.


def test_a_cut_off_model_file_gives_a_clear_error(server):
    model = server.train([{"a": i, "y": i % 7} for i in range(30)])["id"]
    cut = "UPDATE blob_parts SET data = substr(data, 1, 500) WHERE model_id = :id"
    sql(f"sqlite:///{server.folder / 'boulevard.db'}", cut, id=model)
    problem(server.http.post(f"/models/{model}/predict", json=[{"a": 1}]), 409, "model_unreadable")
