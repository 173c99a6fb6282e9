from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.data import QUICK, records
from tests.support.processes import answer, problem

ROW = {"a": 1.0, "b": 0.5, "colour": "red"}


def train(server, name, count):
    return [server.train(records(60, seed), name=name, params=QUICK) for seed in range(count)]


def move(server, name, version, alias="live", **more):
    return server.http.put(f"/models/{name}/aliases/{alias}", json={"version": version, **more})


def live(server, name):
    return server.predict(f"{name}@live", ROW)["model"]["version"]


def test_an_alias_stays_until_it_is_moved_and_goes_back_step_by_step(each_server, name):
    server, back = each_server, f"/models/{name}/aliases/live/rollback"
    train(server, name, 4)
    for version in (1, 2, 2, 3, 4):
        assert answer(move(server, name, version))["aliases"] == ["live"]
        assert live(server, name) == version
    assert server.model(f"{name}@3")["aliases"] == []
    assert server.http.delete(f"/models/{name}@2").status_code == 204
    answer(move(server, name, 1))
    problem(server.http.post(back, params={"if_version": 4}), 409, "alias_moved")
    assert [answer(server.http.post(back))["version"] for _ in range(3)] == [4, 3, 1]
    problem(server.http.post(back), 409, "nothing_to_go_back_to")
    assert (live(server, name), server.model(name)["version"]) == (1, 4)
    [found] = answer(server.http.get(f"/models/{name}/aliases"))["aliases"]
    assert [each["version"] for each in found["history"]] == [1, 3, 4, 1, 4, 3, 2, 1]

    for ref in (f"{name}@1", f"{name}@live"):
        problem(server.http.delete(f"/models/{ref}"), 409, "model_has_alias")
    assert server.http.delete(f"/models/{name}/aliases/live").status_code == 204
    problem(server.http.post(f"/models/{name}@live/predict", json=[ROW]), 404, "model_not_found")
    problem(server.http.delete(f"/models/{name}/aliases/live"), 404)
    assert server.http.delete(f"/models/{name}@1").status_code == 204


def test_of_moves_from_one_version_one_wins_and_no_alias_outlives_its_version(each_server, name):
    server = each_server
    train(server, name, 5)
    answer(move(server, name, 1))
    with ThreadPoolExecutor(4) as pool:
        moves = [*pool.map(lambda v: move(server, name, v, if_version=1), (2, 3, 4))]
        assert sorted(each.status_code for each in moves) == [200, 409, 409]
        race = (
            pool.submit(move, server, name, 5),
            pool.submit(server.http.delete, f"/models/{name}@5"),
        )
    assert [each.result().status_code for each in race] in ([200, 409], [404, 204])
    assert server.model(f"{name}@live")["status"] == "ready"


def test_an_alias_works_wherever_a_ref_does(server, name):
    train(server, name, 2)
    answer(move(server, name, 1))
    ref, expected = f"{name}@live", server.predict(f"{name}@1", ROW)["predictions"][0]["estimate"]
    found = answer(
        server.http.post(f"/models/{ref}/invocations", json={"dataframe_records": [ROW]})
    )
    assert found["predictions"][0]["estimate"] == expected
    inputs = [
        {"name": key, "shape": [1], "datatype": "BYTES" if key == "colour" else "FP64", "data": [v]}
        for key, v in ROW.items()
    ]
    for path in (ref, f"{name}/versions/live"):
        found = answer(server.http.post(f"/v2/models/{path}/infer", json={"inputs": inputs}))
        assert (found["model_version"], found["outputs"][0]["data"]) == ("1", [expected])
    answer(server.http.post(f"/models/{ref}/outcomes", json=records(5, seed=7)))
    assert answer(server.http.get(f"/models/{name}@1/monitor"))["n_outcomes"] == 5
    assert server.metric("boulevard_monitor_current", model=name, version="1") == 1
    asked = {"other": ref, "data": records(40, seed=8)}
    found = answer(server.http.post(f"/models/{name}/compare", json=asked))
    assert found["other"]["version"] == 1
    assert found["loss_difference"]["lower"] < found["loss_difference"]["upper"]


@pytest.mark.parametrize(
    ("alias", "version", "status"),
    [("1st", 1, 422), ("a@b", 1, 422), ("live", "1", 422), ("live", 0, 422), ("live", 99, 404)],
)
def test_a_bad_move_is_refused(server, alias, version, status):
    problem(move(server, "demo", version, alias), status)
    assert server.model("demo")["aliases"] == []


def test_only_a_full_key_moves_or_imports(keyed_server):
    http, weak = keyed_server.http, {"Authorization": "Bearer predict-key"}
    problem(http.put("/models/demo/aliases/live", json={"version": 1}, headers=weak), 403)
    problem(http.delete("/models/demo/aliases/live", headers=weak), 403)
    problem(http.post("/models/demo/aliases/live/rollback", headers=weak), 403)
    file = http.get("/models/demo/export").content
    problem(http.post("/models/import?name=copy", content=file, headers=weak), 403)
    assert answer(http.get("/models/demo/aliases", headers=weak)) == {"aliases": []}
