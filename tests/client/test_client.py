import io
import pickle
import subprocess
import sys
import uuid

import pandas as pd
import polars as pl
import pytest

import boulevard_client
import boulevard_core
from boulevard_client import (
    ApiError,
    BoulevardWarning,
    Client,
    TrainingError,
    UnreachableError,
    WaitTimeoutError,
)
from tests.support.data import QUICK, as_csv, endless_job, records
from tests.support.waiting import free_port

ROWS = records()[:5]


def test_the_public_names():
    public = sorted(name for name in vars(boulevard_client) if not name.startswith("_"))
    assert public == boulevard_client.__all__
    assert " ".join(public) == (
        "ApiError BoulevardError BoulevardWarning Client Model TrainingError UnreachableError "
        "WaitTimeoutError"
    )


def test_it_imports_nothing_heavy_until_a_frame_is_wanted(server, model):
    script = f"""
import sys, boulevard_client
boulevard_client.Client({server.url!r}).predict({model.id!r}, {ROWS!r}, output="dict")
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "httpx" in loaded
    assert not {"numpy", "pandas", "polars", "pydantic", "service", "boulevard_core"} & set(loaded)


def test_predictions_are_the_servers_to_the_last_digit(client, server, model):
    options = {"level": 0.8, "intervals": ["prediction", "confidence"], "variance": "bound"}
    expected = [
        {"estimate": row["estimate"], "std_error": row["std_error"]}
        | {
            f"{name}_{end}": value
            for name in options["intervals"]
            for end, value in row[f"{name}_interval"].items()
        }
        for row in server.predict(model.id, ROWS, **options)["predictions"]
    ]
    assert client.predict(model, ROWS, **options).to_dicts() == expected


def test_every_kind_of_data_gives_the_same_predictions(client, model, tmp_path):
    path = tmp_path / 'größe "1".csv'
    path.write_bytes(text := as_csv(ROWS))
    frame = pd.DataFrame(ROWS)
    expected = client.predict(model, ROWS, output="dict")
    matrix = frame[["a", "b", "colour"]].to_numpy()
    columns = {name: frame[name] for name in frame} | {"a": frame["a"].to_numpy()}
    files = [path, str(path), text, io.BytesIO(text), io.StringIO(text.decode())]
    for data in [*files, frame, pl.DataFrame(ROWS), pl.LazyFrame(ROWS), matrix, columns]:
        assert client.predict(model, data, output="dict") == expected, data
    for row in (ROWS[0], frame.iloc[0]):
        assert client.predict(model, row)["estimate"].to_list() == expected["estimate"][:1]


def test_a_file_trains_with_its_options(client, model):
    rows = [{"a, cm": row["a"], **row, "a": "x"} for row in records()]
    text = b"1,2,3,4,5\n" + as_csv(rows)
    options = {"features": ["a, cm", "b", "colour"], "skip_rows": 1, "header": True}
    assert client.train(text, "y", params=QUICK, **options).metrics == model.metrics
    with pytest.raises(TypeError, match=r"n_estimators.*`params`"):
        client.train(text, "y", n_estimators=5)


def test_versions_are_listed_and_deleted_one_at_a_time(client):
    name = f"größe.{uuid.uuid4().hex}"
    first, second = (client.train(records(), "y", name=name, params=QUICK) for _ in range(2))
    assert client.models(name=name) == [second, first]
    assert client.models(name=name, limit=1) == [client.get(name)] == [second]
    assert client.models(name=name, status="failed") == []
    assert client.get(f"{name}@1").created_at < first.finished_at
    client.delete(name)
    assert set(client.models(name=name)) == {first}
    with pytest.raises(ApiError) as raised:
        client.delete(second)
    assert (raised.value.status, raised.value.code) == (404, "model_not_found")


def test_waiting_times_out_and_reports_a_cancelled_job(client):
    model, seen = client.train(target="y", wait=False, **endless_job()), []
    try:
        with pytest.raises(WaitTimeoutError) as raised:
            client.wait(model.ref, timeout=0.6, on_progress=seen.append)
    finally:
        cancelled = client.cancel(model)
    assert pickle.loads(pickle.dumps(raised.value)).model.id == model.id
    assert seen
    assert all(0 <= each.progress["fraction"] < 1 for each in seen)
    assert cancelled.status == "cancelled"
    with pytest.raises(TrainingError, match="was cancelled"):
        client.wait(model)


def test_an_export_predicts_the_same_offline(client, model, tmp_path):
    offline = boulevard_core.load(client.export(model, tmp_path / "model.boulevard"))
    frame = pl.DataFrame(ROWS).drop("y")
    assert offline.predict(frame).tolist() == client.predict(model, frame)["estimate"].to_list()


def test_looking_into_a_model(client, model):
    estimates = client.predict(model, ROWS)["estimate"]
    assert client.diagnostics(model)["metrics"] == model.metrics
    trace = sum(row[i] for i, row in enumerate(client.kernel_matrix(model)))
    assert trace == pytest.approx(client.kernel(model)["trace"])
    assert len(client.effect(model, "a", points=7)["points"]) == 7
    assert len(client.influence(model, ROWS, top=3)["rows"][0]["weights"]) == 3
    with pytest.warns(BoulevardWarning, match="trained on"):
        assert client.compare(model, model.ref, ROWS)["share_outside"] == 0
    with pytest.warns(BoulevardWarning, match="among the model's training rows"):
        assert client.evaluate(model, as_csv(ROWS), level=0.8)["n_rows"] == len(ROWS)
    assert model.baseline["metrics"]["rmse"] > model.metrics["rmse"]
    for baseline in (ROWS[0], as_csv(ROWS[:1])):
        found = client.contrast(model, pd.DataFrame(ROWS), baseline)["contrasts"]
        differences = [each["difference"] for each in found]
        assert differences == pytest.approx((estimates - estimates[0]).to_list())


def test_any_name_of_a_feature_survives_the_url(client):
    names = ["km/h ?#%20", ".."]
    rows = [{names[0]: row["a"], names[1]: row["b"], "y": row["y"]} for row in records()]
    model = client.train(rows, "y", params=QUICK)
    assert [client.effect(model, name)["feature"] for name in names] == names


def test_an_error_names_its_cells_and_survives_pickling(client, model):
    with pytest.raises(ApiError, match="'many' is not a number") as raised:
        client.predict(model, [ROWS[0], ROWS[1] | {"b": "many"}])
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert (error.status, error.code, str(error)) == (422, "invalid_value", error.detail)
        assert [(cell["row"], cell["column"]) for cell in error.errors] == [(1, "b")]


def test_warnings_point_at_the_callers_line(client, model):
    with pytest.warns(BoulevardWarning, match="outside the training range") as seen:
        client.predict(model, ROWS[0] | {"a": 99})
    assert [each.filename for each in seen] == [__file__]
    with pytest.warns(BoulevardWarning, match="too few rows"):
        client.train(records(30), "y", params=QUICK)


def test_the_address_and_key_come_from_the_environment(keyed_server, monkeypatch):
    monkeypatch.setenv("BOULEVARD_URL", f"127.0.0.1:{keyed_server.port}/")
    monkeypatch.setenv("BOULEVARD_API_KEY", "full-key\n")
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    with Client() as client:
        assert client.get("demo").status == "ready"
    with Client(api_key="wrong") as client, pytest.raises(ApiError, match="API key"):
        client.get("demo")


@pytest.mark.parametrize("scheme", ["socks5", "socks5h", "socks4", "socks"])
def test_loopback_ignores_a_socks_proxy(server, monkeypatch, scheme):
    monkeypatch.setenv("all_proxy", f"{scheme}://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    for host in ("127.0.0.1", "localhost"):
        with Client(f"{host}:{server.port}", api_key="") as client:
            assert client.get("demo").status == "ready"


def test_none_means_the_default(client):
    model = client.train(records(), "y", categorical=None, features=None, params=QUICK)
    row = {"a": 0, "b": 0, "colour": "red"}
    assert client.predict(model, row, intervals=None, level=None).equals(client.predict(model, row))
    assert client.effect(model, "a", level=None, points=None) == client.effect(model, "a")


def test_with_no_server_the_error_says_how_to_start_one():
    with (
        Client(f"http://me:secret@127.0.0.1:{free_port()}", retries=0) as client,
        pytest.raises(UnreachableError, match="boulevard serve") as raised,
    ):
        client.models()
    assert "secret" not in str(raised.value)


@pytest.mark.filterwarnings("ignore::boulevard_client.BoulevardWarning")
@pytest.mark.parametrize("form", ["frame", "file"])
def test_roles_and_bounds_arrive(client, form):
    rows = [
        row | {"shop": f"s{i % 40}", "day": i, "w": 1 + i % 2} for i, row in enumerate(records())
    ]
    data = pd.DataFrame(rows).astype({"shop": "category"}) if form == "frame" else as_csv(rows)
    roles = {"group": "shop", "time": "day", "weight": "w"}
    model = client.train(data, "y", **roles, bounds=(-50, float("inf")), params=QUICK)
    assert (model.group, model.time, model.weight) == tuple(roles.values())
    assert (model.bounds, model.validation["scheme"]) == ([-50, None], "time")
    assert [each["name"] for each in model.features] == ["a", "b", "colour", "day"]
    assert client.train(data, "y", bounds=[None, None], wait=False, params=QUICK).group is None


@pytest.mark.parametrize("data", [ROWS, as_csv(ROWS)])
def test_quantiles_and_chances_have_the_servers_columns(client, server, model, data):
    asked = {"quantiles": [0.9, 0.25, 0.9], "thresholds": [-0.0, 1000, -1e-7, 1e16]}
    request = {"json": {"data": ROWS} | asked, "headers": {"Accept": "text/csv"}}
    expected = pl.read_csv(server.http.post(f"/models/{model.id}/predict", **request).content)
    assert client.predict(model, data, **asked).equals(expected)
    assert client.predict(model, data, thresholds=0).columns[-1] == "above_0"


@pytest.mark.filterwarnings("ignore::boulevard_client.BoulevardWarning")
@pytest.mark.parametrize("output", ["polars", "pandas", "dict"])
def test_flags_are_a_column_of_text(client, model, output):
    rows = [ROWS[0], ROWS[0] | {"a": 99, "b": None}]
    found = client.predict(model, rows, flags=True, output=output)
    assert list(found["flags"]) == ["", "out_of_range blank"]


def test_evaluate_by_a_column(client, model):
    segments = client.evaluate(model, records(20, seed=3), by="colour")["segments"]
    assert sorted(each["value"] for each in segments) == ["blue", "green", "red"]


def test_a_real_row_is_explained_and_features_are_ranked(client, model):
    row = client.example(model)
    assert any(row.items() <= each.items() for each in records())
    [found] = client.explain(model, row, level=0.8)["rows"]
    assert found["estimate"] == pytest.approx(client.predict(model, row)["estimate"][0])
    ranked = client.importance(model, level=0.8)
    assert (ranked["features"][0]["name"], ranked["level"]) == ("a", 0.8)
