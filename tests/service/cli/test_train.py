import contextlib
import json
import os
import pty
import re
import shlex
import signal
import subprocess
import time
import uuid
from pathlib import Path

import pytest

from tests.support.data import QUICK, as_csv, endless_job, records, visits
from tests.support.processes import BOULEVARD, environment
from tests.support.waiting import free_port


def flags(params):
    return [f"--param={name}={value}" for name, value in params.items()]


def saved(rows, name="rows.csv"):
    Path(name).write_bytes(as_csv(rows))
    return name


def test_the_summary_and_the_list_name_the_model_after_its_file(run, model):
    stem = uuid.uuid4().hex[:8]
    name = f"Rents-{stem}"
    result = run("train", saved(records(), f"Rents ({stem}).v2.csv"), "--target=y", *flags(QUICK))
    rmse = f"{model['metrics']['rmse']:.4g}"
    assert result.stdout.startswith(f"{name}@1 is ready")
    assert f"RMSE {rmse}" in result.stdout
    assert f"boulevard predict {name}@1 FILE" in result.stderr
    _, line = run("models", "--name", name).stdout.splitlines()
    assert line.split()[:6] == [f"{name}@1", "ready", "y", "200", "RMSE", f"{rmse},"]
    assert run("models", "--name", name, "--status", "failed").stderr == "No model matches.\n"


def test_json_is_the_apis_and_every_flag_arrives(run, server):
    rows = [{"a, cm": row["a"], "n": i % 3, **row} for i, row in enumerate(records())]
    text = b"1,2,3,4,5,6\n" + as_csv(rows)
    columns = ["--features", '["a, cm", "n"]', "--categorical", "n"]
    reading = ["--skip-rows=1", "--header", "--delimiter=comma", "--decimal=.", "--date-order=dmy"]
    result = run(
        "train", "-", "--target=y", "--json", *columns, *reading, *flags(QUICK), stdin=text
    )
    model = json.loads(result.stdout)
    assert (model, result.stderr) == (server.model(model["id"]), "")
    types = {each["name"]: each["type"] for each in model["features"]}
    assert types == {"a, cm": "numeric", "n": "categorical"}
    assert QUICK.items() <= model["params"].items()
    assert json.loads(run("models", "--json", "--limit=1").stdout) == {"models": [model]}


def test_users_text_is_neither_markup_nor_a_control_code(run):
    target, feature = "[/bold] :smile:", "[red]a\x1b[2J"
    rows = [{feature: row["a"], "[/b]": 1, target: row["y"]} for row in records()]
    shown = run("train", saved(rows), "--target", target, *flags(QUICK)).output
    shown += run("models", "--limit=1").output
    shown += run("train", "rows.csv", "--target", "[/i]", code=1).output
    assert shown.count(target) == 3
    assert "[red]a [2J" in shown
    assert "Warning: Column '[/b]'" in shown
    assert "\x1b" not in shown


def test_a_refusal_names_the_cells_and_the_flag(run):
    rows = saved([row | {"y": "yes" if i < 50 else 0} for i, row in enumerate(records())])
    result = run("train", rows, "--target=y", code=1)
    assert result.stdout == ""
    assert "row 1, y:" in result.stderr
    assert "--param loss=log_loss" in result.stderr
    problem = json.loads(run("train", rows, "--target=y", "--json", code=1).stderr)
    assert (problem["code"], problem["errors"][0]["column"]) == ("invalid_target", "y")
    two_class = run("train", rows, "--target=y", *flags(QUICK | {"loss": "log_loss"}))
    assert "the probability of yes" in two_class.stdout


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["."], "Is a directory"),
        (["-", "--param", "fast"], "NAME=VALUE"),
        (["-", "--url", "ftp://127.0.0.1"], "must look like http://"),
    ],
)
def test_a_mistake_in_the_command_is_code_2(run, arguments, text):
    assert text in run("train", "--target=y", *arguments, code=2).stderr


def test_no_server_is_code_3_with_a_hint(run, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    result = run("models", "--url", f"127.0.0.1:{free_port()}", code=3)
    assert "boulevard serve" in result.stderr


def test_a_key_comes_from_a_flag_or_a_variable(run, keyed_server):
    url = f"--url={keyed_server.url}"
    assert "BOULEVARD_API_KEY," in run("models", url, code=4).stderr
    assert "demo@1" in run("models", url, "--api-key=full-key").stdout
    assert "demo@1" in run("models", url, BOULEVARD_API_KEY="predict-key").stdout
    run("train", saved(records()), "--target=y", url, code=4, BOULEVARD_API_KEY="predict-key")


def test_no_wait_leaves_the_job_running(run, server):
    result = run("train", saved(records()), "--target=y", "--no-wait", "--json", *flags(QUICK))
    queued = json.loads(result.stdout)
    assert queued["status"] == "queued"
    assert server.finished(queued["id"])["metrics"]


def test_a_terminal_shows_progress_and_ctrl_c_cancels(server, tmp_path):
    job, name = endless_job(), uuid.uuid4().hex
    path = saved(job["data"], tmp_path / "rows.csv")
    command = [BOULEVARD, "train", path, "--target=y", "--name", name, *flags(job["params"])]
    screen, terminal = pty.openpty()
    env = environment(url=server.url) | {"TERM": "xterm"}
    with (
        os.fdopen(screen, "rb", buffering=0) as output,
        subprocess.Popen(
            command,
            stderr=terminal,
            env=env,
            # A test run in the background inherits an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
    ):
        os.close(terminal)
        shown = b""
        while b"%" not in shown:
            shown += output.read(4096)
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # how Linux ends a terminal's output
            while more := output.read(4096):
                shown += more
    assert process.returncode == 130
    assert f"{name}@1 is cancelled".encode() in shown
    assert server.model(name)["status"] == "cancelled"


def test_a_suspects_cure_is_given_as_flags_that_work(run):
    command = ["train", saved(visits()), "--target=y", *flags(QUICK)]
    first = run(*command)
    assert "on rows drawn at random" in first.stdout
    cure = first.stderr.partition("train again with: ")[2].splitlines()[0]
    second = run(*command, *shlex.split(cure))
    assert "on new values of shop id" in second.stdout
    assert "train again" not in second.stderr


def test_the_summary_says_how_far_ahead_and_within_what_bounds(run):
    rows = [row | {"week": i // 4, "w": 1 + i % 2} for i, row in enumerate(records())]
    command = ["train", saved(rows), "--target=y", "--time=week", "--weight=w", *flags(QUICK)]
    shown = run(*command, "--bounds", "-50,none").stdout
    assert re.search(r"on later rows by week, up to [\d.]+ weeks ahead", shown)
    assert re.search(r"Weights +w\n +Bounds +at least -50\n", shown)
    assert "LOWER,UPPER" in run(*command, "--bounds=0", code=2).stderr


def test_columns_are_excluded(run, name):
    given = "train", saved(records(), f"{name}.csv"), "--target=y", *flags(QUICK)
    model = json.loads(run(*given, "--exclude", "b,colour", "--json").stdout)
    assert [each["name"] for each in model["features"]] == ["a"]
    assert "lacks the excluded column 'c'" in run(*given, "--exclude", "c", code=1).stderr
    assert "Take it out of" in run(*given, "--exclude", "y", code=1).stderr
