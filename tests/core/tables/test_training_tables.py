"""What `prepare` makes of a table: types, values, refusals and warnings."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boulevard_core.errors import InputError
from boulevard_core.tables import Dataset, Table, prepare
from boulevard_core.training import first_warnings

NAN = np.nan


def of_column(cells, **options):
    y = np.random.default_rng(0).normal(size=len(cells))
    return prepare(Table.from_json({"a": list(cells), "y": y.tolist()}), "y", **options)


def test_every_form_gives_the_same_dataset(houses):
    rows = [list(record.values()) for record in houses.records]
    columns = dict(zip(houses.names, map(list, zip(*rows, strict=True)), strict=True))
    frame = pd.DataFrame(columns).astype({"sold": "datetime64[ns]"})
    for data in [
        columns,
        {"columns": houses.names, "data": rows, "index": list(range(len(rows)))},
        pd.DataFrame(columns).to_dict(),
        rows,
        np.array(rows, dtype=object),
        frame,
        frame.convert_dtypes().astype({"city": "category"}),
        pl.DataFrame(columns),
    ]:
        houses.check(lambda _, data=data: Table.from_any(data))


def test_a_dataset_survives_storage(houses):
    stored = Dataset.from_bytes(houses.clean.to_bytes())
    assert (stored.schema, stored.warnings) == (houses.clean.schema, houses.clean.warnings)
    for name in ("X", "y", "rows"):
        np.testing.assert_array_equal(
            getattr(stored, name), getattr(houses.clean, name), strict=True
        )
    assert stored.X.flags.c_contiguous


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234,567.5", 1234567.5),
        ("1.234.567,5", 1234567.5),
        ("12,34,567", 1234567),
        ("1'234.5", 1234.5),
        ("1 234,5 €", 1234.5),
        ("($1,200.50)", -1200.5),
        ("$(3)", -3),
        ("-$3", -3),
        ("USD 3", 3),
        ("3.5-", -3.5),
        ("−3,5E-2", -0.035),
        ("12.3 %", 0.123),
        ("４２．５", 42.5),
        (" +.5 ", 0.5),
        ("None", NAN),
        ("#DIV/0!", NAN),
    ],
)
def test_numbers_as_people_write_them(text, value):
    np.testing.assert_array_equal(of_column([text, 1, 2]).X[:, 0], [value, 1, 2])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.floats(-1e12, 1e12), min_size=2, max_size=6),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_any_grouping_reads_back(values, marks):
    texts = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    assert of_column(texts).X[:, 0].tolist() == [float(f"{value:.2f}") for value in values]


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-25T14:30:00",
        "2024-03-25 16:30:00.000+02:00",
        "2024-03-25T14:30Z",
        "2024/3/25 14:30",
        "3/25/2024 2:30 PM",
        "25.03.24 14:30",
        "25-Mar-2024 14:30",
        "Mon, 25 Mar 2024 14:30:00 GMT",
        "March 25th, 2024, 2:30 p.m.",
        datetime(2024, 3, 25, 14, 30, tzinfo=UTC),
    ],
)
def test_dates_as_people_write_them(text):
    assert of_column([text, "2020-01-01"]).schema.features[0].maximum == "2024-03-25T14:30:00"


def test_dates_become_trend_season_and_week():
    dataset = of_column([date(2023, 1, 1) + timedelta(days) for days in range(500)] + [None])
    assert dataset.schema.features[0].parts == ["time", "month", "day", "weekday"]
    assert dataset.X[45].tolist() == [datetime(2023, 2, 15, tzinfo=UTC).timestamp(), 2, 15, 2]
    assert np.isnan(dataset.X[-1]).all()


@pytest.mark.parametrize(
    ("cells", "categories"),
    [
        (["007", "7", 7.0, "10"], ["7", "10", "007"]),
        (["b", " a", "NA", None, "a"], ["a", "b"]),
        (["EU", "NA", "AS"], ["AS", "EU", "NA"]),
        (["None", "Low", "High"], ["High", "Low", "None"]),
        (["M", "F"], ["F", "M"]),
        (["F", "N"], ["F", "N"]),
        (["Y", "n"], ["false", "true"]),
        ([1, 0, 1, "TRUE", False], ["false", "true"]),
        (["1.2.10", "1.3.11"], ["1.2.10", "1.3.11"]),
        (["1", "2", "3+", "3+"], ["1", "2", "3+"]),
    ],
)
def test_categories(cells, categories):
    assert of_column(cells).schema.features[0].categories == categories


def test_a_stray_word_among_numbers_is_reported_and_remembered():
    dataset = of_column([1.5, 2, "pending", 4, 5])
    assert dataset.schema.features[0].type == "numeric"
    assert "'pending', first in row 2" in dataset.warnings[0]
    assert np.isnan(dataset.schema.encode(Table.from_json({"a": "pending"}))[0]).all()
    assert of_column([1.5, 2, "pending"], categorical=["A"]).schema.cardinalities == [3]


def test_rows_without_a_target_are_dropped():
    dataset = prepare(Table.from_json({"a": [1, "x", 3, 4], "y": [1, None, 3, "NA"]}), "y")
    assert (dataset.rows.tolist(), dataset.X.tolist()) == ([0, 2], [[1], [3]])
    assert "Dropped 2 rows" in dataset.warnings[0]


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (["yes", "No", "Yes"], ["No", "yes"]),
        ([10, 9, 10.0], ["9", "10"]),
        (["b", "a", "b"], ["a", "b"]),
    ],
)
def test_two_classes(labels, classes):
    dataset = prepare(Table.from_json({"a": [1, 2, 3], "y": labels}), "y", of_classes=True)
    assert (dataset.schema.classes, dataset.y.tolist()) == (classes, [1, 0, 1])


def test_warnings_name_suspect_features_and_no_others():
    rng = np.random.default_rng(0)
    y = rng.lognormal(size=200)
    columns = {
        "honest": y + rng.normal(size=200),
        "amount": rng.integers(10**9, size=200),
        "counter": np.arange(200),
        "customer_id": rng.integers(10**9, size=200),
        "name": [f"person {i}" for i in range(200)],
        "doubled": 2 * y,
        "logged": np.log(y),
        "flat": np.ones(200),
        "nothing": [None] * 200,
    }
    warnings = first_warnings(prepare(Table.from_json(columns | {"y": y}), "y"))
    assert [warning[: warning.index(":") + 20] for warning in warnings] == [
        "Columns 'doubled', 'logged': looks like a copy ",
        "Columns 'counter', 'customer_id', 'name': looks like an iden",
        "Column 'flat': constant in the tr",
        "Column 'nothing': left out, as it ha",
    ]


def test_dates_left_as_spreadsheet_numbers_are_pointed_out():
    [warning] = first_warnings(prepare(Table.from_json({"Date": [45069, 45100], "y": [1, 2]}), "y"))
    assert "format it as dates" in warning


def test_an_unlabelled_total_is_pointed_out():
    [warning] = first_warnings(
        prepare(Table.from_json({"a": [1, 3, 2, 4, None], "y": [5, 5, 6, 6, 22]}), "y")
    )
    assert "total" in warning


def test_eight_digits_are_dates_only_if_all_of_them_are():
    assert of_column([20240131, 20240229, None]).schema.features[0].maximum == "2024-02-29"
    assert of_column([20240131, 20240230]).schema.features[0].type == "numeric"


def test_a_constant_target_is_reported():
    [warning] = first_warnings(prepare(Table.from_json({"a": [1, 2], "y": [5, 5]}), "y"))
    assert "constant" in warning


@pytest.mark.parametrize(
    ("data", "options", "code", "place"),
    [
        ([], {}, "too_few_rows", None),
        ({"a": [1, 2], "y": [1, None]}, {}, "too_few_rows", None),
        ({"a": [1, 2], "z": [1, 2]}, {}, "missing_column", (None, "y")),
        ({"y": [1, 2]}, {}, "no_features", None),
        ({"a": [1, 2], "y": [1, 2]}, {"features": ["b"]}, "missing_column", (None, "b")),
        ({"a": [1, 2], "y": [1, 2]}, {"features": ["a", "y"]}, "target_in_features", None),
        ({"a": [1, 2], "y": [1, 2]}, {"features": ["a", "a"]}, "duplicate_column", (None, "a")),
        ({"a": [1, 2, 3], "y": [1, "x", 3]}, {}, "invalid_target", (1, "y")),
        ({"a": [1, 2, 3], "y": [1, 1, 1]}, {"of_classes": True}, "invalid_target", (None, "y")),
        ({"a": [1, 2], "y": [1, 1e200]}, {}, "value_too_large", (1, "y")),
        ({"a": [1, 2, np.inf], "y": [None, 2, 3]}, {}, "value_too_large", (2, "a")),
        ({"a": [1, 10**999], "y": [1, 2]}, {}, "value_too_large", (1, "a")),
        ({"a": [1, [2]], "y": [1, 2]}, {}, "invalid_value", (1, "a")),
        ({"a": ["p", "q"], "y": [1, 2]}, {"max_categories": 1}, "too_many_categories", (None, "a")),
        ({"a": [1, 2], "y": [1]}, {}, "invalid_table", (None, "y")),
        ([[1, 2], [3]], {}, "invalid_table", (1, None)),
        ([{"y": 1}, [2]], {}, "invalid_table", (1, None)),
        ([1, 2], {}, "invalid_table", (0, None)),
        ([{f"k{i}": 1} for i in range(5000)], {}, "invalid_table", None),
    ],
)
def test_refusals(data, options, code, place):
    with pytest.raises(InputError) as caught:
        prepare(Table.from_json(data), "y", **options)
    assert caught.value.code == code
    assert [(e["row"], e["column"]) for e in caught.value.errors] == ([place] if place else [])
