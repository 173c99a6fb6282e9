"""The examples of the docs, run as they are written."""

import json
import re
from collections import Counter

import polars as pl
import pytest

from tests.support.examples import ROOT, WITH_OUTPUT, run_examples, with_output


def words(page):
    """Figures may differ a little between processors, and with them an order or a width."""
    shown = "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL))
    return Counter(re.findall(r"[a-z_]{3,}", shown.lower()))


@pytest.mark.parametrize("name", WITH_OUTPUT)
def test_a_page_shows_what_its_examples_print(server, tmp_path, name):
    shown = words((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8"))
    assert words(with_output(name, tmp_path, server)) == shown
    if name == "versions":  # from a nightly retrain, through the gate, to a rollback
        assert shown.keys() >= {"better", "stays", "released", "back"}
        assert [server.model(ref)["version"] for ref in ("lets@live", "lets")] == [1, 2]
        assert server.model("lets-production")["metrics"] == server.model("lets")["metrics"]


def test_the_examples_of_the_client_and_the_command_line_run(server, tmp_path):
    printed = run_examples("docs/client.md", "python", tmp_path, server)
    assert "Elm St" in printed
    assert "too_few" in printed
    assert "invalid_value 0 area" in printed

    assert re.match(r"flats@\d+ is ready", run_examples("docs/client.md", "bash", tmp_path, server))
    rows = json.loads((tmp_path / "rents.json").read_text())["rows"]
    written = pl.read_csv(tmp_path / "rents.csv")
    assert [row["estimate"] for row in rows] == written["estimate"].to_list()
