import gzip
import json

import pytest

from tests.support.data import QUICK, records, sales, species
from tests.support.freeze import FIXTURES, FORMATS, INTERVALS
from tests.support.processes import answer, problem


def take_in(server, name, file, **options):
    return server.http.post("/models/import", params={"name": name}, content=file, **options)


@pytest.mark.parametrize(
    ("rows", "roles"),
    [(records(), {}), (species(), {}), (sales(), {"time": "month", "series": ["shop"]})],
)
def test_a_model_moves_to_another_deployment_whole(server, postgres_server, name, rows, roles):
    own = server.train(rows, params=QUICK, **roles)
    file = server.http.get(f"/models/{own['id']}/export").content
    copy = answer(take_in(postgres_server, name, file), 201)
    assert (copy["status"], copy["version"], copy["imported"]) == ("ready", 1, True)
    for key in ("features", "metrics", "params", "validation", "baseline", "classes", "series"):
        assert copy[key] == own[key]

    def answers(where, ref):
        found = where.predict(ref, rows[:9], intervals=INTERVALS)["predictions"]
        monitor = answer(where.http.post(f"/models/{ref}/outcomes", json=rows[:30]))
        importance = answer(where.http.get(f"/models/{ref}/importance"))
        return found, monitor["rmse"], importance["features"]

    assert answers(postgres_server, name) == answers(server, own["id"])
    example = answer(postgres_server.http.get(f"/models/{name}/example"))["row"]
    assert postgres_server.predict(name, example)["warnings"] == []
    assert postgres_server.http.get(f"/models/{name}/export").content == file


@pytest.mark.parametrize("release", FORMATS, ids=lambda path: path.name)
def test_a_file_of_every_release_gives_its_answers_and_takes_outcomes(server, name, release):
    expected = json.loads((release / "models.json").read_text())
    rows = expected["rows"]
    for kind, label in [("regressor", 1.5), ("classifier", "high")]:
        model = answer(take_in(server, name, (release / f"{kind}.boulevard").read_bytes()), 201)
        found = [
            each["reproduction_interval"] for each in server.predict(name, rows)["predictions"]
        ]
        ends = [each[end] for end in ("lower", "upper") for each in found]
        assert ends == pytest.approx(expected[kind]["reproduction calibrated"], rel=1e-6)
        later = [row | {model["target"]: label} for row in rows]
        assert answer(server.http.post(f"/models/{name}/outcomes", json=later))["n_outcomes"] == 6


def test_a_form_and_a_packed_body_are_taken_and_a_retry_makes_no_second_version(server, name):
    file, key = server.http.get("/models/demo/export").content, {"Idempotency-Key": name}
    first, again = (answer(take_in(server, name, file, headers=key), 201) for _ in range(2))
    assert first == again
    packed = take_in(server, name, gzip.compress(file), headers={"Content-Encoding": "gzip"})
    form = server.http.post(f"/models/import?name={name}", files={"file": ("m.boulevard", file)})
    assert [answer(each, 201)["version"] for each in (packed, form)] == [2, 3]


def test_a_bad_file_is_refused_and_stores_nothing(server, name):
    file = server.http.get("/models/demo/export").content
    flipped = file[: len(file) // 2] + b"\xff" * 8 + file[len(file) // 2 + 8 :]
    pickled = (FIXTURES / "format-2" / "regressor.joblib").read_bytes()
    for bad in (b"", b"a,b\n1,2\n", file[:-100], flipped, pickled):
        problem(take_in(server, name, bad), 422)
    problem(take_in(server, "a@b", file), 422)
    problem(server.http.get(f"/models/{name}"), 404)
    assert answer(take_in(server, name, file), 201)["version"] == 1


def test_the_limits_hold_for_a_file(server, start_server):
    small = start_server("--no-worker", max_trees=5).ready()
    file = server.http.get("/models/demo/export").content
    assert (
        "max_trees"
        in json.dumps(problem(take_in(small, "big", file), 422, "limit_exceeded")).lower()
    )
    assert answer(small.http.get("/models"))["models"] == []
