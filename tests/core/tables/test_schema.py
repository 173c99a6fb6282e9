"""Rows to predict, read with the schema that training found."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from boulevard_core.errors import InputError
from boulevard_core.tables import Schema, Table, prepare
from service.files import read_table

TRAINING = {"size": [1, 5, 9], "grade": [1, 2, 2.5], "y": [1, 2, 4]}
SCHEMA = prepare(Table.from_json(TRAINING), "y", categorical=["grade"]).schema


def encode(data, schema=SCHEMA):
    return schema.encode(Table.from_any(data))


@pytest.mark.parametrize(
    "data",
    [
        {"size": 1, "grade": 2},
        [{"grade": 2.0, "extra": {"any": []}, "size": 1.0}],
        {" SIZE": ["1"], "Grade": ["2.00"]},
        {"columns": [0, 1], "data": [[1, 2]]},
        [["1.0", "2"]],
        np.array([[1, 2]], np.float32),
        read_table(b"size,grade\n1.0,2.0\n"),
    ],
)
def test_a_row_is_the_same_however_it_is_written(data):
    X, warnings = encode(data)
    assert (X.tolist(), warnings) == ([[1, 1]], [])


def test_gaps_and_no_rows():
    assert np.isnan(encode([[None, None], [np.nan, np.nan], ["", "NA"]])[0]).all()
    assert encode([])[0].shape == encode({"size": [], "grade": []})[0].shape == (0, 2)
    assert encode(read_table(b"size,grade\n"))[0].shape == (0, 2)
    X, [warning] = encode([{"size": 1, "grade": 1}, {"Size": 1, "grade": 1}])
    assert np.isnan(X[1, 0])
    assert "'size'" in warning


@pytest.mark.parametrize(
    ("data", "code", "place"),
    [
        ({"size": 1}, "missing_column", (None, "grade")),
        ({"Size": 1, "SIZE": 1, "grade": 1}, "duplicate_column", (None, "SIZE")),
        ({"columns": ["size", "size"], "data": []}, "duplicate_column", (None, "size")),
        ([[1, 1], ["big", 1]], "invalid_value", (1, "x1")),
        ({"size": True, "grade": 1}, "invalid_value", (0, "size")),
        ({"size": [1, np.inf], "grade": [1, 1]}, "value_too_large", (1, "size")),
        ({"size": "1e200", "grade": 1}, "value_too_large", (0, "size")),
        ([[1, 2, 3]], "wrong_width", None),
    ],
)
def test_refusals(data, code, place):
    with pytest.raises(InputError) as caught:
        encode(data)
    assert caught.value.code == code
    assert [(e["row"], e["column"]) for e in caught.value.errors][:1] == ([place] if place else [])


@pytest.mark.parametrize("n", [1, 5000])
def test_unseen_categories_give_one_short_warning(n):
    X, [warning] = encode([[1, f"new {i}"] for i in range(n)])
    assert np.isnan(X[:, 1]).all()
    assert f"{n:,} of {n:,}" in warning
    assert len(warning) < 150


def test_rows_outside_the_training_range_are_counted():
    _, [warning] = encode([[5, 1], [10, 1], [0, 1]])
    assert "2 of 3 rows (first: row 1), for 'size' (trained on 1 to 9)" in warning


def test_an_array_of_floats_is_not_copied_or_warned_about():
    X = np.random.default_rng(0).normal(size=(30, 3))
    schema = prepare(Table.from_any(X).with_column("y", X.prod(axis=1)), "y").schema
    assert encode(X, schema)[0] is X
    assert encode(X.astype(np.float32), schema)[1] == []


def test_a_headerless_training_file_can_be_predicted_with_or_without_its_target():
    schema = prepare(read_table(b"10,1,2\n20,3,4\n"), "x1").schema
    for rows in (b"10,1,2\n", b"1,2\n"):
        assert schema.encode(read_table(rows, schema=schema))[0].tolist() == [[1, 2]]


def test_codes_keep_their_zeros_and_labels_forgive_case(houses):
    row = houses.records[0]
    assert np.isnan(encode(row | {"zip": 701}, houses.clean.schema)[0][0, 3])
    loud = row | {"city": row["city"].upper(), "garden": "YES" if row["garden"] else 0}
    np.testing.assert_array_equal(encode(loud, houses.clean.schema)[0], houses.clean.X[:1])


def test_a_doubtful_date_is_read_as_in_training():
    schema = prepare(Table.from_json({"on": ["31/01/2024", "01/03/2024"], "y": [1, 2]}), "y").schema
    X, [warning] = encode({"on": "01/02/2024"}, schema)
    np.testing.assert_array_equal(X, encode({"on": "2024-02-01"}, schema)[0])
    assert "day first" in warning


def test_labelled_rows_without_a_target_are_dropped():
    X, y, [warning] = SCHEMA.encode_labelled(Table.from_json([[1, 1, None], [5, 2, 7]]))
    assert (X.tolist(), y.tolist()) == ([[5, 1]], [7])
    assert "Dropped 1 row" in warning


@pytest.mark.parametrize("name", ["área", "city", "sold", "garden"])
def test_a_grid_holds_what_its_labels_encode_to(houses, name):
    schema = houses.clean.schema
    labels, columns, values = schema.grid(name.upper(), 9)
    X, warnings = encode([houses.records[0] | {name: label} for label in labels], schema)
    assert len(labels) > 1
    assert (X[:, columns].tolist(), warnings) == (values.tolist(), [])


def test_the_grid_of_an_unknown_feature():
    with pytest.raises(InputError) as caught:
        SCHEMA.grid("colour", 5)
    assert caught.value.code == "unknown_feature"


@pytest.mark.parametrize(
    ("index", "change"),
    [
        (0, {"name": "price"}),
        (0, {"minimum": 1e9}),
        (0, {"maximum": None}),
        (0, {"maximum": 1e300}),
        (0, {"categories": ["a"]}),
        (2, {"categories": []}),
        (2, {"categories": ["a", "a"]}),
        (4, {"minimum": "never"}),
        (4, {"parts": ["month"]}),
        (4, {"parts": ["time", "fortnight"]}),
    ],
)
def test_a_damaged_schema_does_not_load(houses, index, change):
    stored = houses.clean.schema.model_dump(mode="json")
    assert Schema.model_validate(stored) == houses.clean.schema
    stored["features"][index] |= change
    with pytest.raises(ValidationError):
        Schema.model_validate(stored)


CELLS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text("01.,-e%/:aN ", max_size=6),
    st.dates().map(str),
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(CELLS, min_size=2, max_size=8), st.booleans())
def test_training_rows_encode_to_the_training_matrix(cells, declared):
    data = {"a": cells, "y": list(range(len(cells)))}
    try:
        dataset = prepare(Table.from_json(data), "y", features=["a"], categorical=["a"] * declared)
    except InputError:
        return
    schema = Schema.model_validate_json(dataset.schema.model_dump_json())
    X, warnings = encode(data, schema)
    np.testing.assert_array_equal(X, dataset.X)
    assert not any("outside" in warning or "Unseen" in warning for warning in warnings)
