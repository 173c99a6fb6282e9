"""The examples of docs/client.md, run as they are written."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl

from tests.support.processes import environment

PAGE = (Path(__file__).parents[2] / "docs" / "client.md").read_text(encoding="utf-8")


def run(language, command, folder, server, more=""):
    code = "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)) + more
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = environment(url=server.url) | {"PATH": path}
    done = subprocess.run([*command, code], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_examples_run(server, tmp_path):
    save = "flats.to_csv('flats.csv', index=False); new.to_csv('new.csv', index=False)"
    printed = run("python", [sys.executable, "-c"], tmp_path, server, save)
    assert "Elm St" in printed
    assert "invalid_value 0 area" in printed

    printed = run("bash", ["bash", "-euo", "pipefail", "-c"], tmp_path, server)
    assert re.match(r"flats@\d+ is ready", printed)
    true_rents = pl.Series([12 * 55 + 200, 12 * 90])
    written = pl.read_csv(tmp_path / "rents.csv")
    assert true_rents.is_between(written["prediction_lower"], written["prediction_upper"]).all()
    rows = json.loads((tmp_path / "rents.json").read_text())["rows"]
    assert [row["estimate"] for row in rows] == written["estimate"].to_list()
