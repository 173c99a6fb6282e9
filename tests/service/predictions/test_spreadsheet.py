import codecs
import csv
import gzip
import io
import json
import math
import zipfile
from datetime import date

import polars as pl
import pytest
import xlsxwriter

from service.examples import PATIENT
from tests.support.data import QUICK, as_csv, records
from tests.support.processes import problem

NOTES = ["=1+1", "東京 é", "<r>x</r>", "{=A1}", "http://localhost/x", 'a, "b"\nc']
ROWS = [
    {"id": f"{i:03}" if i else "123", "=note": note, "card": f"12345678901234567{i}", **row}
    | {"day": f"2024-03-0{i + 1}"}
    for i, (note, row) in enumerate(zip(NOTES, records(), strict=False))
]


def written(write):
    write(pl.DataFrame(ROWS), file := io.BytesIO())
    return file.getvalue()


def workbook(frame, file):
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate([frame.columns, *frame.rows()]):
            for j, cell in enumerate(row):
                (sheet.write_string if isinstance(cell, str) else sheet.write_number)(i, j, cell)


FILES = {
    "csv": lambda: b"New rows\n\n" + as_csv(ROWS) + b"\n\n",
    "gzip": lambda: gzip.compress(as_csv(ROWS).decode().encode("utf-16")),
    "german": lambda: written(
        lambda rows, to: rows.write_csv(to, separator=";", decimal_comma=True)
    ),
    "xlsx": lambda: written(workbook),
    "parquet": lambda: written(pl.DataFrame.write_parquet),
    "jsonl": lambda: written(pl.DataFrame.write_ndjson),
}


def fill(server, model, content, **fields):
    return server.http.post(f"/models/{model}/spreadsheet", files={"file": content}, data=fields)


@pytest.mark.parametrize("kind", FILES)
def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(server, model, kind):
    content = fill(server, model, FILES[kind](), quantiles="0.9").raise_for_status().content
    found = pl.read_excel(content)
    expected = pl.DataFrame(ROWS).with_columns(
        day=pl.date_range(date(2024, 3, 1), date(2024, 3, 6))
    )
    assert found[:, : expected.width].equals(expected)
    predictions = server.predict(model, ROWS, quantiles=[0.9])["predictions"]
    assert found["estimate"].to_list() == pytest.approx([row["estimate"] for row in predictions])
    assert found.columns[-1] == "quantile_0.9"
    assert b"<f" not in zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")


def test_a_csv_is_marked_as_utf8_and_has_no_formula(server, model):
    response = fill(server, model, FILES["csv"](), format="csv")
    assert response.content.startswith(codecs.BOM_UTF8)
    rows = list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))
    assert [row["'=note"] for row in rows] == ["'=1+1", *NOTES[1:]]
    assert [row["id"] for row in rows] == [row["id"] for row in ROWS]
    assert "Skipped" in json.loads(response.headers["Boulevard-Warnings"])[0]


def test_what_a_workbook_cannot_hold_is_refused_and_not_cut(server, model):
    content = as_csv([ROWS[0] | {"=note": "x" * 40_000}])
    detail = problem(fill(server, model, content), 422, "limit_exceeded")["detail"]
    assert "'=note', row 0" in detail
    assert b"x" * 40_000 in fill(server, model, content, format="csv").content
    problem(fill(server, model, as_csv([ROWS[0] | {"a": "lots"}])), 422, "invalid_value")


def test_a_predict_only_key_is_enough(keyed_server):
    request = {"json": {"data": PATIENT}, "headers": {"Authorization": "Bearer predict-key"}}
    response = keyed_server.http.post("/models/demo/spreadsheet", **request)
    assert pl.read_excel(response.content).row(0)[: len(PATIENT)] == tuple(PATIENT.values())


def test_a_workbook_explains_itself_and_names_the_class(server, name):
    rows = [row | {"y": "yes" if row["y"] > 2 else "no"} for row in records()]
    server.train(rows, name=name, params=QUICK)
    content = fill(server, name, as_csv(rows[:20]), level="0.9", flags="true").content
    found = pl.read_excel(content)
    assert found["class"].to_list() == ["yes" if p > 0.5 else "no" for p in found["estimate"]]
    about = dict(pl.read_excel(content, sheet_name="About", has_header=False).rows())
    assert (about["Model"], about["Level of the intervals"]) == (f"{name}@1", "90%")
    assert about["estimate"] == "The probability that y is yes."
    assert all(about[column] for column in found.columns[4:])
    assert b"0.0%" in zipfile.ZipFile(io.BytesIO(content)).read("xl/styles.xml")


def test_a_small_estimate_among_large_ones_is_not_shown_as_0(server, name):
    rows = [{"a": i / 300, "y": math.exp(14 * i / 300 - 3 + math.sin(i) / 9)} for i in range(300)]
    server.train(rows, name=name, params=QUICK | {"loss": "gamma"})
    content = fill(server, name, as_csv([{"a": a} for a in (0.02, 0.85, 0.9, 0.95)])).content
    assert b"#,##0.00" in zipfile.ZipFile(io.BytesIO(content)).read("xl/styles.xml")
