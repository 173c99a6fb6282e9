import json
import struct

import numpy as np
import pytest

from tests.support.data import endless_job
from tests.support.processes import answer

JSON_LENGTH = "Inference-Header-Content-Length"


def tensor(name, datatype, shape, data=None, size=None):
    content = {"data": data} if size is None else {"parameters": {"binary_data_size": size}}
    return {"name": name, "datatype": datatype, "shape": shape, **content}


A = tensor("a", "FP64", [2], [0.5, -1.5])
B = tensor("b", "FP32", [2, 1], [[-1.25], [0.75]])
COLOUR = tensor("colour", "BYTES", [2], ["red", "blue"])


def infer(server, path, inputs, status=200, **fields):
    response = server.http.post(f"/v2/models/{path}/infer", json={"inputs": inputs, **fields})
    return answer(response, status)


def infer_binary(server, model, request, data):
    text = json.dumps(request).encode()
    headers = {JSON_LENGTH: str(len(text))}
    return server.http.post(f"/v2/models/{model}/infer", content=text + data, headers=headers)


def outputs(body):
    return {output["name"]: output["data"] for output in body["outputs"]}


def native(server, ref, rows, interval="reproduction", **fields):
    found = server.predict(ref, rows, intervals=[interval], **fields)["predictions"]
    flat = [row | row.pop(f"{interval}_interval") for row in map(dict, found)]
    return {
        name: [row[name] for row in flat] for name in ("estimate", "std_error", "lower", "upper")
    }


def test_health_and_metadata(server, paint):
    def get(path):
        return answer(server.http.get(f"/v2{path}"))

    assert get("/health/live") == {"live": True}
    assert get("/health/ready") == {"live": True, "ready": True}
    assert get("")["extensions"] == ["binary_tensor_data"]
    assert get(f"/models/{paint}/versions/1/ready") == {"name": paint, "ready": True}
    model = get(f"/models/{paint}")
    assert model["versions"] == ["1", "2"]
    assert [(t["name"], t["datatype"], t["shape"]) for t in model["inputs"]] == [
        ("a", "FP64", [-1]),
        ("b", "FP64", [-1]),
        ("colour", "BYTES", [-1]),
    ]
    assert [t["name"] for t in model["outputs"]] == ["estimate", "std_error", "lower", "upper"]


def test_a_model_that_is_training_is_not_ready(server):
    model = server.post_model(**endless_job())["id"]
    try:
        assert answer(server.http.get(f"/v2/models/{model}/ready"), 409)["ready"] is False
        assert "not ready" in infer(server, model, [A], 409)["error"]
    finally:
        server.http.delete(f"/models/{model}")


@pytest.mark.parametrize(
    "inputs",
    [
        [COLOUR, B, A, tensor("extra", "INT8", [2], [1, 2])],
        [tensor("x", "BYTES", [2, 3], ["0.5", "-1.25", "red", "-1.5", "0.75", "blue"])],
        [tensor("x", "BYTES", [2, 3], [[0.5, -1.25, "red"], [-1.5, 0.75, "blue"]])],
    ],
    ids=["columns", "flat", "nested"],
)
def test_infer_gives_the_native_numbers(server, paint, rows, inputs):
    body = infer(server, paint, inputs, id="42")
    assert (body["id"], body["model_name"], body["model_version"]) == ("42", paint, "2")
    assert {(*t["shape"], t["datatype"]) for t in body["outputs"]} == {(2, "FP64")}
    assert outputs(body) == native(server, paint, rows)


def test_a_version_parameters_and_chosen_outputs(server, paint, rows):
    body = infer(
        server,
        f"{paint}/versions/1",
        [A, B, COLOUR],
        parameters={"level": 0.8, "interval": "prediction", "trace": "x"},
        outputs=[{"name": "upper"}],
    )
    expected = native(server, f"{paint}@1", rows, "prediction", level=0.8)
    assert outputs(body) == {"upper": expected["upper"]}
    assert "'trace'" in body["parameters"]["warnings"]


def test_a_flat_tensor_is_one_row_or_the_only_column(server, paint, rows, one_feature):
    row = tensor("x", "BYTES", [3], list(rows[0].values()))
    assert outputs(infer(server, paint, [row])) == native(server, paint, rows[:1])
    for name in ("a", "x"):
        body = infer(server, one_feature, [A | {"name": name}])
        assert outputs(body) == native(server, one_feature, rows)


def test_a_gateways_parameters_are_ignored_with_a_warning(server, paint, rows):
    body = infer(server, paint, [A, B, COLOUR], parameters={"variant": "canary", "internal": "1"})
    assert outputs(body) == native(server, paint, rows)
    assert "'variant', 'internal'" in body["parameters"]["warnings"]


def test_no_rows(server, paint):
    assert outputs(infer(server, paint, [tensor("x", "FP64", [0, 3], [])]))["estimate"] == []


def test_binary_tensors_in_and_out(server, paint, rows):
    colours = b"".join(struct.pack("<I", len(word)) + word for word in (b"red", b"blue"))
    request = {
        "inputs": [tensor("colour", "BYTES", [2], size=15), B, tensor("a", "FP16", [2], size=4)],
        "parameters": {"binary_data_output": True},
        "outputs": [{"name": "lower", "parameters": {"binary_data": False}}, {"name": "estimate"}],
    }
    response = infer_binary(server, paint, request, colours + struct.pack("<2e", 0.5, -1.5))
    length = int(response.headers[JSON_LENGTH])
    lower, estimate = json.loads(response.content[:length])["outputs"]
    expected = native(server, paint, rows)
    assert (lower["data"], estimate["parameters"]) == (expected["lower"], {"binary_data_size": 16})
    assert np.frombuffer(response.content[length:], "<f8").tolist() == expected["estimate"]


@pytest.mark.parametrize(
    ("datatype", "size", "data", "words"),
    [
        ("FP64", 16, bytes(8), "does not hold"),
        ("FP64", 8, bytes(8), "do not fit"),
        ("FP64", 16, bytes(17), "belong to no tensor"),
        ("BYTES", 6, b"\xff\0\0\0ab", "do not fit"),
        ("BYTES", 5, b"\1\0\0\0\xff", "UTF-8"),
    ],
)
def test_bad_binary_tensors(server, one_feature, datatype, size, data, words):
    request = {"inputs": [tensor("a", datatype, [2], size=size)]}
    assert words in answer(infer_binary(server, one_feature, request, data), 400)["error"]


@pytest.mark.parametrize(
    ("inputs", "fields", "words"),
    [
        ([A, B], {}, "'colour'"),
        ([A, A, B, COLOUR], {}, "More than one column"),
        ([A, B, tensor("colour", "BYTES", [1], ["red"])], {}, "not [2]"),
        ([A | {"data": [1, "big"]}, B, COLOUR], {}, "row 1"),
        ([tensor("x", "FP64", [1, 2], [1, 2])], {}, "takes 3"),
        ([tensor("x", "FP64", [2, 3], [1, 2])], {}, "do not fit"),
        ([tensor("x", "FP64", [2, 3], [[1, 2], [3, 4, 5, 6]])], {}, "do not fit"),
        ([tensor("x", "FP64", [0, 2**60], [])], {}, "BOULEVARD_MAX_COLUMNS"),
        ([tensor("x", "FP64", [2**60, 0], [])], {}, "BOULEVARD_MAX_ROWS"),
        ([A | {"datatype": "FLOAT"}], {}, "FP64"),
        ([], {}, "inputs"),
        ([A, B, COLOUR], {"outputs": [{"name": "mean"}]}, "estimate"),
        ([A, B, COLOUR], {"parameters": {"level": 95}}, "0.95"),
        ([A, B, COLOUR], {"parameters": {"levle": 0.5}}, "'level'"),
        ([A, B, COLOUR], {"parameters": {"interval": "prediction,confidence"}}, "one interval"),
    ],
)
def test_bad_requests(server, paint, inputs, fields, words):
    body = infer(server, paint, inputs, 400, **fields)
    assert body.keys() == {"error"}
    assert words in body["error"]


@pytest.mark.parametrize("path", ["nothing", "demo/versions/9", "demo/versions/x", "demo/config"])
def test_what_does_not_exist(server, path):
    assert answer(server.http.get(f"/v2/models/{path}"), 404).keys() == {"error"}


def test_the_openapi_example_runs_with_a_predict_key_only(keyed_server):
    spec = answer(keyed_server.http.get("/openapi.json"))["paths"]["/v2/models/{ref}/infer"]["post"]
    example = spec["requestBody"]["content"]["application/json"]["example"]

    def post(key):
        headers = {"Authorization": f"Bearer {key}"}
        return keyed_server.http.post("/v2/models/demo/infer", json=example, headers=headers)

    assert len(answer(post("predict-key"))["outputs"]) == 4
    assert answer(post("wrong"), 401).keys() == {"error"}


def test_flags_are_a_tensor_of_text(server, paint):
    body = infer(server, paint, [A | {"data": [0, 99]}, B, COLOUR], parameters={"flags": True})
    assert ["out_of_range" in text for text in outputs(body)["flags"]] == [False, True]


def test_quantiles_and_chances_are_matrices(server, paint, rows):
    expected = server.predict(paint, rows, quantiles=[0.9, 0.1], thresholds=[2])["predictions"]
    asked = {"quantiles": "0.9, 0.1", "thresholds": 2}
    body = infer(server, paint, [A, B, COLOUR], parameters=asked)
    assert [each["shape"] for each in body["outputs"][4:]] == [[2, 2], [2, 1]]
    for name in ("quantiles", "probability_above"):
        assert outputs(body)[name] == [value for row in expected for value in row[name]]
    assert body["parameters"]["quantiles"] == "0.9,0.1"

    wanted = [{"name": "quantiles", "parameters": {"binary_data": True}}]
    request = {"inputs": [A, B, COLOUR], "outputs": wanted}
    response = infer_binary(server, paint, request | {"parameters": asked}, b"")
    tail = response.content[int(response.headers[JSON_LENGTH]) :]
    assert np.frombuffer(tail, "<f8").tolist() == outputs(body)["quantiles"]
    assert "needs the parameter" in answer(infer_binary(server, paint, request, b""), 400)["error"]

    listed = answer(server.http.get(f"/v2/models/{paint}", params=asked))["outputs"]
    assert [(each["name"], each["shape"]) for each in listed] == [
        (each["name"], [-1, *each["shape"][1:]]) for each in body["outputs"]
    ]
