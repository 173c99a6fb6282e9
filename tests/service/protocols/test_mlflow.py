import pytest

from tests.support.data import QUICK, as_csv, records
from tests.support.processes import answer

NAMES = ["a", "b", "colour"]
MATRIX = [[0.5, -1.25, "red"], [-1.5, 0.75, "blue"]]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in MATRIX]


def invoke(server, ref, status=200, **request):
    return answer(server.http.post(f"/models/{ref}/invocations", **request), status)


def native(server, ref, data, interval="reproduction", **fields):
    return [
        {"estimate": row["estimate"], "std_error": row["std_error"]}
        | {f"{interval}_{end}": value for end, value in row[f"{interval}_interval"].items()}
        for row in server.predict(ref, data, intervals=[interval], **fields)["predictions"]
    ]


@pytest.mark.parametrize(
    "body",
    [
        {"dataframe_split": {"index": [7, 8], "columns": NAMES, "data": MATRIX}},
        {"dataframe_split": {"columns": [0, 1, 2], "data": MATRIX}},
        {"dataframe_split": {"data": MATRIX}},
        {"dataframe_records": RECORDS},
        {"instances": RECORDS},
        {"instances": MATRIX},
        {"inputs": MATRIX},
        {"inputs": {name: [row[name] for row in RECORDS] for name in NAMES}},
        {"inputs": {name: [[row[name]] for row in RECORDS] for name in NAMES}},
        {"inputs": {"a": [[0.5], [-1.5]], "b": [-1.25, 0.75], "colour": [["red"], ["blue"]]}},
        {"instances": [{name: [cell] for name, cell in row.items()} for row in RECORDS]},
        {"inputs": {"rows": MATRIX}},
        {"instances": [{"rows": row} for row in MATRIX]},
        {"inputs": {"columns": NAMES, "data": MATRIX}},
        {"inputs": MATRIX, "params": {"variant": "b", "internal": True, "lever": 3}},
    ],
)
def test_every_form_gives_the_native_numbers(server, paint, body):
    assert invoke(server, paint, json=body)["predictions"] == native(server, paint, RECORDS)


def test_options_in_params_or_beside_a_csv(server, paint):
    expected = native(server, paint, RECORDS, "prediction", level=0.8)
    options = {"level": 0.8, "intervals": ["prediction"]}
    assert (
        invoke(server, paint, json={"inputs": MATRIX, "params": options})["predictions"] == expected
    )
    file = {"content": as_csv(RECORDS), "headers": {"Content-Type": "text/csv"}}
    assert invoke(server, paint, params=options, **file)["predictions"] == expected


def test_a_flat_list_is_one_row_or_the_only_column(server, paint, one_feature):
    for ref, flat, data in [(paint, MATRIX[0], MATRIX[:1]), (one_feature, [0.5, -1.5], RECORDS)]:
        assert invoke(server, ref, json={"inputs": flat})["predictions"] == native(
            server, ref, data
        )
    assert invoke(server, paint, json={"inputs": []})["predictions"] == []


def test_warnings_come_along(server, paint):
    warnings = invoke(server, paint, json={"inputs": [[0, 0, "mauve"]]})["warnings"]
    assert "'mauve'" in warnings[0]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({}, "exactly one"),
        ({"inputs": MATRIX, "instances": MATRIX}, "exactly one"),
        (MATRIX, "JSON object"),
        ({"dataframe_split": MATRIX}, "'data'"),
        ({"dataframe_records": [{"a": 1}]}, "'b', 'colour'"),
        ({"inputs": MATRIX, "params": {"level": 95}}, "0.95"),
        ({"inputs": MATRIX, "params": {"levle": 90}}, "'level'"),
        ({"inputs": MATRIX, "params": {"intervall": ["predicton"]}}, "'interval"),
        ({"inputs": MATRIX, "params": {"varience": "exact"}}, "'variance'"),
        ({"inputs": {"a": [[1, 2]], "b": [[1]], "colour": [["red"]]}}, "'a'"),
    ],
)
def test_bad_requests(server, paint, body, words):
    error = invoke(server, paint, 400, json=body)
    assert error["error_code"] == "BAD_REQUEST"
    assert words in error["message"]


def test_other_refusals_are_in_mlflows_form(server, keyed_server):
    body = {"inputs": MATRIX}
    assert invoke(server, "nothing", 404, json=body)["error_code"] == "RESOURCE_DOES_NOT_EXIST"
    assert "Content-Type" in invoke(server, "demo", 415, content=b"{}")["message"]
    refused = invoke(keyed_server, "demo", 401, json=body, headers={"Authorization": "Bearer no"})
    assert refused["error_code"] == "UNAUTHENTICATED"


@pytest.mark.parametrize("quantiles", [[0.1, 0.9], "0.1,0.9", "[0.1, 0.9]"])
def test_quantiles_and_chances_are_columns(server, paint, quantiles):
    params = {"quantiles": quantiles, "thresholds": -2.5}
    found = invoke(server, paint, json={"inputs": MATRIX, "params": params})["predictions"]
    expected = server.predict(paint, RECORDS, quantiles=[0.1, 0.9], thresholds=[-2.5])
    assert [[row["quantile_0.1"], row["quantile_0.9"], row["above_-2.5"]] for row in found] == [
        row["quantiles"] + row["probability_above"] for row in expected["predictions"]
    ]


def test_flags_are_a_column(server, paint):
    body = {"dataframe_records": [RECORDS[0] | {"a": 99}], "params": {"flags": True}}
    assert invoke(server, paint, json=body)["predictions"][0]["flags"] == "out_of_range"


def test_adapt_follows_the_outcomes(server):
    model = server.train(records(), params=QUICK)["id"]
    later = [row | {"y": row["y"] + 20} for row in records(100, seed=1)]
    answer(server.http.post(f"/models/{model}/outcomes", json={"data": later}))

    def median(adapt):
        body = {"dataframe_records": later[:1], "params": {"quantiles": 0.5, "adapt": adapt}}
        return invoke(server, model, json=body)["predictions"][0]["quantile_0.5"]

    assert median(True) > median(False) + 10


def test_a_gateways_threshold_only_gets_a_hint(server, paint):
    body = invoke(server, paint, json={"inputs": MATRIX, "params": {"threshold": 0.5}})
    assert body["warnings"][0].endswith("was ignored. Did you mean 'thresholds'?")


def test_a_gateways_parameters_beside_a_csv_are_ignored_with_a_warning(server, paint):
    request = {"content": as_csv(RECORDS), "headers": {"Content-Type": "text/csv"}}
    query = {"variant": "b", "interval": "prediction", "level": 0.8, "delimiter": "comma"}
    found = invoke(server, paint, params=query, **request)
    assert found["predictions"] == native(server, paint, RECORDS, "prediction", level=0.8)
    assert found["warnings"] == ["The parameter 'variant' is unknown and was ignored."]
    assert "'level'" in invoke(server, paint, 400, params={"levle": 0.8}, **request)["message"]
