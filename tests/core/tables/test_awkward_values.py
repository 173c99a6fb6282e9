"""Wild targets, markers of missing values, units, offsets, codes, spellings and formulas."""

import numpy as np
import polars as pl
import pytest

from boulevard_core.errors import InputError
from boulevard_core.tables import Dataset, Schema, Table, prepare
from boulevard_core.training import first_warnings

NAN = np.nan


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def table(columns):
    return Table.from_parts(list(columns), list(columns.values()), len(columns["x"]))


def fit(columns, **options):
    n = len(next(iter(columns.values())))
    noise = np.random.default_rng(1).normal(size=(2, n))
    dataset = prepare(table({"x": noise[0], "y": noise[1]} | columns), "y", **options)
    return Dataset.from_bytes(dataset.to_bytes())


def read(schema, cells):
    X, warnings = schema.encode(table({"x": [0] * len(cells), "a": cells}))
    return X[:, 1], " ".join(warnings)


def said(dataset):
    return " ".join(first_warnings(dataset))


@pytest.mark.parametrize("n", [30, 300, 20_000])
@pytest.mark.parametrize("value", [9999, -4000, 2513.7])
def test_a_wild_target_is_named_by_its_row(rng, n, value):
    y = 20 + 10 * rng.random(n) + rng.normal(size=n)
    y[3], y[17] = NAN, value
    warning, _ = first_warnings(fit({"y": y}))
    assert f"{value} in row 17" in warning
    assert "huber" in warning


def test_wild_targets_do_not_hide_each_other(rng):
    y = rng.normal(25, 3, 500)
    y[[5, 50, 400]] = 2400, 2600, 25_000
    assert "2400 in row 5, 2600 in row 50, 25000 in row 400" in said(fit({"y": y}))


@pytest.mark.parametrize("n", [40, 2000])
def test_honest_tails_and_zeros_get_no_warning(rng, n):
    for _ in range(10):
        for y in [
            rng.lognormal(0, 2, n),
            rng.pareto(1.2, n),
            rng.standard_t(2, n),
            rng.lognormal(7, 1.5, n).round() * (rng.random(n) < 0.2),
            rng.poisson(0.3, n),
            rng.normal(size=n) + 1000 * (np.arange(n) % 10 == 0),
        ]:
            assert first_warnings(fit({"y": y, "a": rng.permutation(y)})) == []


@pytest.mark.parametrize("column", ["a", "y"])
@pytest.mark.parametrize("marker", [-200, -999, -999.9, -1, 999, 9999, -32768])
def test_a_marker_is_named_with_its_cure(rng, column, marker):
    values = rng.uniform(18, 90, 200).round(1)
    values[::20] = marker
    [warning] = first_warnings(fit({column: values}))
    assert f"'{column}'" in warning
    assert f"`missing_values` to [{marker}]" in warning
    cured = fit({column: values}, missing_values=[marker])
    assert "missing_values" not in said(cured)
    assert len(cured.y) - np.isnan(cured.X).sum() == 190


def test_two_markers_at_one_end_are_both_named(rng):
    assert "[999, 998]" in said(fit({"a": [998, 999] * 5 + rng.integers(0, 50, 90).tolist()}))


@pytest.mark.parametrize(
    "values",
    [range(100), range(-1, 30), range(-200, 200, 10), [-1, 0, 1], [99, 199, 299, 999], [0, 99]],
)
def test_ordinary_ends_are_not_markers(values):
    assert first_warnings(fit({"a": list(values) * 10})) == []


@pytest.mark.parametrize("markers", [[-999.9, "n.d."], ["N.D.", "-999.90"]])
def test_a_model_remembers_its_missing_values(markers):
    columns = {"a": [1, 2, -999.9, "n.d.", 5], "y": [1, "n.d.", 3, 4, "-999.9"]}
    dataset = fit(columns, missing_values=markers)
    schema = dataset.schema
    assert dataset.rows.tolist() == [0, 2, 3]
    assert schema.missing_values == [-999.9, "n.d."]
    for cells in [
        [1, -999.9],
        ["1", "n.d."],
        np.array([1, -999.9], np.float32),
        pl.Series(["1,0", "-999,9"]),
    ]:
        np.testing.assert_array_equal(read(schema, cells)[0], [1, NAN])
    matrix = np.array([[0, -999.9]])
    assert np.isnan(schema.encode(Table.from_any(matrix))[0][0, 1])
    assert matrix[0, 1] == -999.9
    later = Table.from_json({"x": [0, 0], "a": [1, 1], "y": [-999.9, 7]})
    assert schema.encode_labelled(later)[1].tolist() == [7]


@pytest.mark.parametrize("markers", [-999, "NA", [True], [[1]]])
def test_missing_values_are_a_list_of_numbers_and_texts(markers):
    with pytest.raises(InputError, match="missing_values"):
        fit({"a": [1, 2]}, missing_values=markers)


def hours(offset):
    return [f"2024-03-{day:02}T{hour:02}:00{offset}" for day in (1, 2, 3) for hour in range(24)]


@pytest.mark.parametrize("offset", ["+09:00", "-03:30"])
def test_a_time_without_an_offset_takes_that_of_training(offset):
    schema = fit({"a": hours(offset)}).schema
    exact, quiet = read(schema, [f"2024-03-02 12:00{offset}"])
    bare, warning = read(schema, ["2024-03-02 12:00"])
    assert (bare, quiet) == (exact, "")
    assert offset in warning
    labels, _, values = schema.grid("a", 5)
    assert read(schema, labels)[0].tolist() == values[:, 0].tolist()
    mixed = fit({"a": [*hours(offset), "2024-03-02 12:00"]})
    assert mixed.X[-1, 1] == exact


def test_an_offset_that_training_never_saw_gets_a_warning():
    schema = fit({"a": hours("")}).schema
    assert "training times had none" in read(schema, ["2024-03-02T12:00+09:00"])[1]
    assert read(schema, ["2024-03-02T12:00Z", "2024-03-02"])[1] == ""


def test_a_schema_of_release_1_reads_a_bare_time_as_utc():
    stored = fit({"a": hours("+09:00")}).schema.model_dump()
    del stored["features"][1]["utc_offsets"], stored["features"][1]["clock_changes"]
    values, warnings = read(Schema(**stored), ["2024-03-02 12:00", "2024-03-02 21:00+09:00"])
    assert (values[0], warnings) == (values[1], "")


@pytest.mark.parametrize("name", ["zip_code", "ZIP", "postcode", "billingPostalCode", "PLZ"])
def test_postal_codes_get_a_hint(rng, name):
    columns = {name: rng.choice(rng.integers(10_000, 99_999, 30), 200).astype(str).tolist()}
    assert "`categorical`" in said(fit(columns))
    assert first_warnings(fit(columns, numeric=[name])) == []
    assert first_warnings(fit(columns, categorical=[name])) == []


@pytest.mark.parametrize("name", ["salary", "lines_of_code", "zipper_sales"])
def test_other_five_digit_numbers_get_none(rng, name):
    assert first_warnings(fit({name: rng.integers(10_000, 99_999, 200)})) == []


@pytest.mark.parametrize("width", [4, 30, 1000])
@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: 3 + 0.19 * a - 40 * b,
        lambda a, b: (a * b).round(2),
        lambda a, b: a / b**2,
    ],
)
def test_a_computed_target_names_its_parts(rng, formula, width):
    columns = {f"c{j}": rng.uniform(1, 50, 400).round(2) for j in range(width)}
    y = formula(columns["c1"], columns["c3"])
    assert " of 'c1', 'c3', which" in said(fit(columns | {"y": y}))


def test_a_sum_is_found_in_spite_of_gaps_and_slips(rng):
    a, b, c = rng.poisson(20, (3, 300)).astype(float)
    y = a + b + c
    y[:3] += 5
    a[10:40] = NAN
    assert "of 'a', 'b', 'c'," in said(fit({"a": a, "b": b, "c": c, "y": y}))


@pytest.mark.parametrize("n", [25, 1000])
def test_noisy_functions_are_not_formulas(rng, n):
    a, b = rng.uniform(1, 100, (2, n))
    noise = rng.normal(size=n)
    for y in [12 * a - 3 * b + noise, a * b + noise, (a + b + noise).round(), 1e9 + a + b + noise]:
        assert first_warnings(fit({"a": a, "b": b, "y": y})) == []


@pytest.mark.parametrize("form", [list, pl.Series])
@pytest.mark.parametrize("unit", [" hp", "kg", " m²", " km/h", "°C", " sq ft"])
def test_amounts_with_one_unit_are_numbers(form, unit):
    amounts = list(range(55, 2600))
    dataset = fit({"a": form([f"{amount:,}{unit}" for amount in amounts] + ["0", ""])})
    np.testing.assert_array_equal(dataset.X[:, 1], [*amounts, 0, NAN])
    assert read(dataset.schema, [f"60.5{unit.upper()}", 70, "0"])[0].tolist() == [60.5, 70, 0]
    with pytest.raises(InputError, match=f"'60 kW' is not a number of {unit.strip()}"):
        read(dataset.schema, ["60 kW"])


def test_a_target_may_have_a_unit():
    dataset = fit({"y": ["1 day", "2 days", "0", "4 days"]})
    assert dataset.y.tolist() == [1, 2, 0, 4]
    assert dataset.schema.encode_labelled(Table.from_json({"x": 0, "y": "3 days"}))[1] == [3]


@pytest.mark.parametrize(
    "cells",
    [
        ["2WD", "4WD"],
        ["1st", "2nd", "3rd", "4th"],
        ["5A", "6A", "7A", "8A", "9A", "500"],
        ["5B", "6B", "7B", "8B", "9B", "500"],
        ["5 mW", "7 MW"],
    ],
)
def test_what_only_resembles_a_unit_is_kept(cells):
    assert fit({"a": cells * 3}).schema.features[1].type == "categorical"


def test_mixed_units_are_named():
    cells = [f"{i} {unit}" for i in range(20) for unit in ("kg", "lb")] * 3
    assert "units differ ('kg', 'lb')" in said(fit({"a": cells}))


@pytest.mark.parametrize("other", ["North", "north.", "ｎｏｒｔｈ", "nörth", "nor-th"])
def test_look_alike_categories_are_named(other):
    [warning] = first_warnings(fit({"a": ["north", "south", other] * 5}))
    assert "'north'" in warning
    assert repr(other) in warning
    assert "south" not in warning


def test_signs_and_digits_keep_categories_apart():
    labels = ["A", "A+", "A-", "C#", "C", "1-10", "11-0", "v1.1", "v11"]
    assert first_warnings(fit({"a": labels * 3})) == []


@pytest.mark.parametrize("cells", [["007", "012", "100"], ["20240131", "20240201", "20240305"]])
def test_numeric_overrules_the_guess(cells):
    assert fit({"a": cells}).schema.features[1].type != "numeric"
    dataset = fit({"a": cells}, numeric=["A"])
    assert dataset.X[:, 1].tolist() == read(dataset.schema, cells)[0].tolist()
    assert dataset.X[:, 1].tolist() == list(map(float, cells))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"numeric": ["a"]}, "row 0: '2024-01-31' is not a number.*`numeric`"),
        ({"numeric": ["b"]}, "lacks the numeric column 'b'"),
        ({"numeric": ["x"], "categorical": ["x"]}, "both"),
    ],
)
def test_numeric_says_why_it_cannot(options, message):
    with pytest.raises(InputError, match=message):
        fit({"a": ["2024-01-31", "2024-02-01"]}, **options)
