"""Workbooks, Parquet and JSON files, and the limits on every format."""

import gzip
import io
import json
import zipfile
from datetime import date, time
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from boulevard_core.errors import InputError
from boulevard_core.tables import prepare
from service.files import ReadOptions, TableLimitError, TableLimits, parse_json, read_table

MB = 2**20


def workbook(**sheets):
    """Each sheet maps a cell, as (row, column), to the row of values that starts there."""
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for (row, column), values in rows.items():
                sheet.write_row(row, column, values)
    return out.getvalue()


def parquet(frame):
    out = io.BytesIO()
    frame.write_parquet(out)
    return out.getvalue()


def at(top, left, rows):
    return {(top + i, left): row for i, row in enumerate(rows)}


def test_a_workbook_with_a_cover_a_title_and_margins(houses):
    rows = [houses.names, *(list(record.values()) for record in houses.records)]
    data = workbook(
        Empty={},
        About={(0, 0): ["Made by", "the registry"]},
        Sales={(1, 1): ["Sales"]} | at(3, 2, rows),
    )
    warnings = houses.check(lambda schema: read_table(data, schema=schema))
    assert "The sheet 'Sales' was read; set `sheet` for 'About'" in warnings


def test_the_sheet_option():
    data = workbook(One=at(0, 0, [["a", "y"], [1, 2]]), Two=at(0, 0, [["b", "y"], [1, 2]]))
    for sheet in ("two", "2"):
        table = read_table(data, options=ReadOptions(sheet=sheet))
        assert (table.names, table.notes) == (["b", "y"], [])
    with pytest.raises(InputError, match="'One', 'Two'"):
        read_table(data, options=ReadOptions(sheet="Three"))


def test_workbook_cells_keep_their_values_beside_text_with_decimal_commas():
    rows = [
        ["tiny", "number", "text", "clock", "y"],
        [1.23456789012e-12, 1.234, "1.234", time(6), "1,5"],
        [0.123456789012345, 2.345, "2.345,5", time(18, 30), "2,5"],
    ]
    dataset = prepare(read_table(workbook(Data=at(0, 0, rows))), "y")
    assert dataset.X.tolist() == [
        [1.23456789012e-12, 1.234, 1234, 6 * 3600],
        [0.123456789012345, 2.345, 2345.5, 18.5 * 3600],
    ]


def test_xls():
    dataset = prepare(read_table(Path(__file__).with_name("sample.xls")), "y")
    assert [f.type for f in dataset.schema.features] == ["numeric", "categorical", "datetime"]
    assert dataset.schema.features[1].categories == ["007", "Köln"]
    assert dataset.schema.features[2].minimum == date(2024, 2, 1).isoformat()
    assert (dataset.X[:, 0].tolist(), dataset.y.tolist()) == ([1.5, 2.25], [10, 20])


def test_parquet(houses):
    data = parquet(pl.DataFrame(houses.records).with_row_index("__index_level_0__"))
    houses.check(lambda schema: read_table(data, schema=schema))


def test_an_endless_timestamp_in_parquet_is_reported():
    times = pl.Series([0, 10**12, 2**63 - 1]).cast(pl.Datetime("us", "UTC"))
    dataset = prepare(read_table(parquet(pl.DataFrame({"t": times, "y": [1, 2, 4]}))), "y")
    np.testing.assert_array_equal(dataset.X[:, 0], [0, 10**6, np.nan])
    assert "'out of range', first in row 2" in dataset.warnings[0]


@pytest.mark.parametrize(
    "save",
    [
        lambda lines: "\n".join(lines).encode(),
        lambda lines: gzip.compress("\r\n\r\n".join(lines).encode("utf-8-sig")),
        lambda lines: ("[\n" + ",\n".join(lines) + "\n]").encode("utf-16"),
        lambda lines: ('{"data": [' + ",".join(lines) + "]}").encode(),
    ],
    ids=["lines", "gzipped lines", "array", "wrapped"],
)
def test_json_files(houses, save):
    data = save([json.dumps(record, default=str) for record in houses.records])
    houses.check(lambda schema: read_table(data, schema=schema))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b'{"a": 1}\n\n{"a": 2,}\n', "Line 3"),
        (b'```json\n[{"a": 1}]\n```', "not valid JSON"),
        (parquet(pl.DataFrame({"a": [1]}))[:-9], "Parquet file is cut off"),
        (workbook(Data=at(0, 0, [["a"], [1]]))[:-99], "cut off"),
        (workbook(Data={}), "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "password"),
    ],
    ids=["line", "fence", "parquet", "xlsx", "no cells", "xls"],
)
def test_damaged_files(data, words):
    with pytest.raises(InputError, match=words):
        read_table(data)


def padded_workbook():
    out = io.BytesIO(workbook(Data=at(0, 0, [["a"], [1]])))
    with zipfile.ZipFile(out, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2 * MB)
    return out.getvalue()


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: b"a,y\n" + b"1,2\n" * 1001, "max_rows"),
        (lambda: b"a,y\n" + b"\n" * 100_000, "max_rows"),
        (lambda: b'{"a": 1}\n' * 1001, "max_rows"),
        (lambda: b"1," * 50 + b"1\n", "max_columns"),
        (lambda: b"1," * 100_000 + b"1\n", "max_columns"),
        (lambda: gzip.compress(b"1,2\n" * MB), "max_bytes"),
        (padded_workbook, "max_bytes"),
        (lambda: workbook(Data={(0, 0): ["a"], (1_048_575, 16_383): [1]}), "max_bytes"),
        (lambda: workbook(Data=at(0, 0, [["a" * 32_000] * 50] * 600)), "max_bytes"),
        (lambda: parquet(pl.select(pl.repeat(1, 2_000_000))), "max_rows"),
        (lambda: parquet(pl.DataFrame({"a": ["a" * 2 * MB]})), "max_bytes"),
    ],
)
def test_small_files_that_hold_large_tables_meet_the_limits(make, limit):
    data = make()
    assert len(data) < MB
    with pytest.raises(TableLimitError) as caught:
        read_table(data, limits=TableLimits(max_bytes=MB, max_rows=1000, max_columns=50))
    assert caught.value.limit == limit


def test_a_table_at_the_limits_is_read():
    data = b"a,y\n" + b"1,2\n" * 1000
    assert read_table(data, limits=TableLimits(len(data), 1000, 2)).n_rows == 1000


def test_json_bodies_may_hold_nan_and_overflow():
    body = b"[NaN, 1e999, -Infinity, 1" + b"0" * 5000 + b", 7]"
    np.testing.assert_array_equal(
        parse_json(body, max_depth=1), [np.nan, np.inf, -np.inf, np.inf, 7]
    )


def test_brackets_and_colons_in_strings_are_not_structure():
    value = {"a:[[[": ['\\"{{{:', "]]]\\"], "b": "\\u003a"}
    assert parse_json(json.dumps(value).encode(), max_depth=2) == value


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b'{"data": [{"a": 1, "a": 2}]}', "duplicate_key"),
        (b'{"a": 1, "\\u0061": "\\u003a"}', "duplicate_key"),
        (b'{"a": NaN, "a": 2}', "duplicate_key"),
        (b'{"a": "\\ud800"}', "invalid_json"),
        (b'{"a": "\xff"}', "invalid_json"),
        (b'{"a": ', "invalid_json"),
        (b"", "invalid_json"),
        (b"[" * 100_000, "limit_exceeded"),
        (b'["]]]]",[[[[[1]]]]]]', "limit_exceeded"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_json(body, code):
    with pytest.raises(InputError) as caught:
        parse_json(body, max_depth=5)
    assert caught.value.code == code


def test_a_text_file_too_large_to_hold_is_read_whole_and_in_order():
    rng = np.random.default_rng(0)
    frame = pl.DataFrame(rng.integers(1000, size=(100_000, 50))).with_columns(
        label=pl.format("a rather long label {}", pl.int_range(pl.len()) % 7),
        gaps=pl.when(pl.int_range(pl.len()) % 3 > 0).then(1.5),
    )
    table = read_table(frame.write_csv().encode())
    assert (table.names, table.n_rows) == (frame.columns, frame.height)
    assert [cells.to_list() for cells in table.slice(0, 2).columns] == [
        column.head(2).cast(pl.String).to_list() for column in frame
    ]
    for position, column in enumerate(frame.cast(pl.String)):
        assert table.columns[position].equals(column)
