import csv
import gzip
import io
import json
import random
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from service.examples import PATIENT
from tests.support.data import QUICK, as_csv, records

ROWS = [{"id": f"{i:03}", **row} for i, row in enumerate(records()[:12])]
RESULTS = ["estimate", "std_error"] + [
    f"{name}_{end}"
    for name in ("reproduction", "confidence", "prediction")
    for end in ("lower", "upper")
]


def parsed(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def untidy(seed):
    """The rows among a title, empty rows, a repeated header and a footer."""
    rng, header = random.Random(seed), list(ROWS[0])
    grid = [list(row.values()) for row in ROWS]
    for extra in ([], [""] * len(header), [], header):
        grid.insert(rng.randrange(1, len(grid)), extra)
    return [["Flats in March"], [], header, *grid, [], ["Total", "", "", "", 99]]


def text(seed, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\r\n" for row in untidy(seed))


def workbook():
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        book.add_worksheet("old").write_column(0, 0, ["a", 1, 2])
        sheet = book.add_worksheet("new")
        for i, row in enumerate(untidy(3)):
            sheet.write_row(i, 1, row)
    return file.getvalue()


def parquet():
    pl.DataFrame(ROWS).write_parquet(file := io.BytesIO())
    return file.getvalue()


FILES = {
    "csv": (lambda: text(0).encode(), []),
    "german": (lambda: text(1, ";").replace(".", ",").encode("utf-16"), ["--decimal", ","]),
    "gzip": (lambda: gzip.compress(text(2, "\t").encode()), []),
    "xlsx": (workbook, ["--sheet", "new"]),
    "parquet": (parquet, []),
    "jsonl": (lambda: "\n\n".join(map(json.dumps, ROWS)).encode(), []),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_estimate_stays_beside_its_row(run, server, model, kind):
    content, flags = FILES[kind]
    Path("rows").write_bytes(content())
    rows = parsed(run("predict", model["name"], "rows", *flags))
    expected = server.predict(model["id"], ROWS, intervals=["prediction"])["predictions"]
    assert list(rows[0]) == [*ROWS[0], *RESULTS]
    assert [
        (row["id"], float(row["estimate"]), float(row["prediction_upper"])) for row in rows
    ] == [
        (row["id"], each["estimate"], each["prediction_interval"]["upper"])
        for row, each in zip(ROWS, expected, strict=True)
    ]


def test_text_is_copied_but_never_as_a_formula(run, model):
    notes = ["=1+1", "@SUM(A1)", "-5", '[b]a, "b"\nc', "東京", "", "+cmd|x"]
    rows = [row | {"=note": note} for row, note in zip(ROWS, notes, strict=False)]
    for content in (as_csv(rows), json.dumps(rows)):
        written = parsed(run("predict", model["id"], "-", stdin=content))
        safe = ["'=1+1", "'@SUM(A1)", *notes[2:-1], "'+cmd|x"]
        assert [row["'=note"] for row in written] == safe


def test_json_holds_the_rows_and_the_warnings(run, model):
    rows = [ROWS[0] | {"colour": "=pink", "more": [1]}, ROWS[1] | {"a": None, "more": 10**30}]
    flags = ["--json", "--intervals=prediction", "--level=0.8"]
    result = run("predict", model["id"], "-", *flags, stdin=json.dumps(rows))
    found = json.loads(result.stdout)
    assert (found["model"]["id"], found["level"], result.stderr) == (model["id"], 0.8, "")
    assert "'=pink'" in found["warnings"][0]
    assert list(found["rows"][0]) == [*rows[0], *RESULTS[:2], *RESULTS[-2:]]
    assert [row["colour"] for row in found["rows"]] == [row["colour"] for row in rows]
    assert "Warning: Unseen" in run("predict", model["id"], "-", stdin=json.dumps(rows)).stderr


def test_an_output_file_can_be_predicted_again(run, model):
    result = run("predict", model["id"], "-", "-o", "out.csv", stdin=as_csv(ROWS))
    assert (result.stdout, result.stderr[:24]) == ("", "Wrote 12 rows to out.csv")
    rows = parsed(run("predict", model["id"], "out.csv"))
    assert len(rows) == 12
    assert all(row["estimate"] == row["estimate_input"] for row in rows)


def test_a_failure_overwrites_nothing(run, model):
    for name in ("in.csv", "out.csv"):
        Path(name).write_bytes(as_csv(ROWS))
    assert "overwrite" in run("predict", model["id"], "in.csv", "-o", "./in.csv", code=2).stderr
    assert "no folder" in run("predict", model["id"], "in.csv", "-o", "no/out.csv", code=2).stderr
    assert "is CSV" in run("predict", model["id"], "in.csv", "-o", "out.xls", code=2).stderr
    assert "0.95" in run("predict", model["id"], "in.csv", "-oout.csv", "--level=95", code=1).stderr
    assert "boulevard models" in run("predict", "absent", "in.csv", "-oout.csv", code=1).stderr
    assert Path("in.csv").read_bytes() == Path("out.csv").read_bytes() == as_csv(ROWS)


def test_no_rows_give_the_header(run, model):
    result = run("predict", model["id"], "-", stdin="a,b,colour\n")
    assert result.stdout == ",".join(["a", "b", "colour", *RESULTS]) + "\n"


def test_a_long_file_has_one_header(run, model):
    rows = parsed(run("predict", model["id"], "-", "--intervals=", stdin=as_csv(ROWS * 1_700)))
    assert rows == rows[:12] * 1_700


def test_a_two_class_model_has_no_prediction_interval(run, server):
    rows = [row | {"y": row["y"] > 2} for row in records()]
    model = server.train(rows, params=QUICK | {"loss": "log_loss"})
    written = parsed(run("predict", model["id"], "-", stdin=as_csv(ROWS)))
    assert list(written[0]) == [*ROWS[0], *RESULTS[:-2]]


def test_a_predict_only_key_is_enough(run, keyed_server):
    flags = ["--url", keyed_server.url, "--api-key", "predict-key"]
    [row] = parsed(run("predict", "demo", "-", *flags, stdin=as_csv([PATIENT])))
    [expected] = keyed_server.predict("demo", PATIENT)["predictions"]
    assert float(row["estimate"]) == expected["estimate"]


def test_flags_are_written_beside_each_row(run, model):
    rows = [ROWS[0], ROWS[0] | {"colour": "mauve"}]
    run("predict", model["id"], "-", "--flags", "-o", "out.csv", stdin=as_csv(rows))
    assert pl.read_csv("out.csv")["flags"][1] == "unseen_category"


def test_quantiles_and_chances_in_a_workbook(run, server, model):
    flags = ["--quantiles", "0.1,0.9", "--thresholds", "-2", "-o", "out.xlsx"]
    run("predict", model["id"], "-", *flags, stdin=as_csv(ROWS))
    written = pl.read_excel("out.xlsx")
    expected = server.predict(model["id"], ROWS, quantiles=[0.9], thresholds=[-2])["predictions"]
    assert written["id"].to_list() == [row["id"] for row in ROWS]
    for column, key in [("quantile_0.9", "quantiles"), ("above_-2", "probability_above")]:
        assert written[column].to_list() == pytest.approx([row[key][0] for row in expected])
    refused = run("predict", model["id"], "-", "--quantiles=half", stdin=as_csv(ROWS), code=2)
    assert "--quantiles as numbers" in refused.stderr
