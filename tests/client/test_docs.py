"""The examples of docs/client.md and docs/targets.md, run as they are written."""

import json
import re

import polars as pl

from tests.support.examples import run_examples


def test_the_examples_run(server, tmp_path):
    tables = {"flats": "flats", "new": "new", "later": "flats.tail(20)"}
    save = "; ".join(f"{rows}.to_csv('{name}.csv', index=False)" for name, rows in tables.items())
    printed = run_examples("docs/client.md", "python", tmp_path, server, save)
    assert "Elm St" in printed
    assert "too_few" in printed
    assert "invalid_value 0 area" in printed

    printed = run_examples("docs/client.md", "bash", tmp_path, server)
    assert re.match(r"flats@\d+ is ready", printed)
    true_rents = pl.Series([12 * 55 + 200, 12 * 90])
    written = pl.read_csv(tmp_path / "rents.csv")
    assert true_rents.is_between(written["prediction_lower"], written["prediction_upper"]).all()
    rows = json.loads((tmp_path / "rents.json").read_text())["rows"]
    assert [row["estimate"] for row in rows] == written["estimate"].to_list()


def test_the_examples_of_each_kind_of_target_run(server, tmp_path):
    printed = run_examples("docs/targets.md", "python", tmp_path, server)
    assert "small ['small', 'large|middle']" in printed
    assert printed.strip().endswith("True")


def test_the_examples_of_forecasts_run(server, tmp_path):
    printed = run_examples("docs/forecasts.md", "python", tmp_path, server)
    assert "shop 00  2025-03-01" in printed
    assert re.search(r"All +2\d\d,\d{3} \(", printed)
