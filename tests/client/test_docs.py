"""The examples of docs/client.md, run as they are written."""

import json
import re

import polars as pl

from tests.support.examples import run_examples


def test_the_examples_run(server, tmp_path):
    save = "flats.to_csv('flats.csv', index=False); new.to_csv('new.csv', index=False)"
    printed = run_examples("docs/client.md", "python", tmp_path, server, save)
    assert "Elm St" in printed
    assert "invalid_value 0 area" in printed

    printed = run_examples("docs/client.md", "bash", tmp_path, server)
    assert re.match(r"flats@\d+ is ready", printed)
    true_rents = pl.Series([12 * 55 + 200, 12 * 90])
    written = pl.read_csv(tmp_path / "rents.csv")
    assert true_rents.is_between(written["prediction_lower"], written["prediction_upper"]).all()
    rows = json.loads((tmp_path / "rents.json").read_text())["rows"]
    assert [row["estimate"] for row in rows] == written["estimate"].to_list()
