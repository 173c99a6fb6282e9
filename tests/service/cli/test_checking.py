import json
import re

import pytest

from tests.support.data import QUICK, as_csv, records

ROWS = records(120, seed=1)


def test_outcomes_lead_to_an_alarm_and_to_adapted_intervals(run, server, name):
    server.train(records(), name=name, params=QUICK)
    assert "has no outcomes" in run("outcomes", name).stdout
    for _ in range(2):
        shown = run("outcomes", name, "-", "--idempotency-key=k", stdin=as_csv(ROWS)).stdout
        assert re.search(r"is holding\n +Outcomes +120\n", shown)
    run("monitor", name, "--check")

    shifted = as_csv([row | {"y": row["y"] + 20} for row in ROWS])
    assert "not both" in run("outcomes", name, "-", "--reset", stdin=shifted, code=2).stderr
    assert "--adapt" in run("outcomes", name, "-", stdin=shifted).stderr
    assert "201 to 240" in run("monitor", name).stdout
    assert json.loads(run("monitor", name, "--check", "--json", code=5).stdout)["n_outcomes"] == 240

    def upper(*flags):
        found = run("predict", name, "-", "--json", *flags, stdin=as_csv(ROWS[:1]))
        return json.loads(found.stdout)["rows"][0]["prediction_upper"]

    assert upper("--adapt") > upper() + 10
    assert "has no outcomes" in run("outcomes", name, "--reset").stdout


def test_importance_and_contributions_come_largest_first(run, model):
    lines = run("importance", model["id"]).stdout.splitlines()
    assert [lines[1].split()[i] for i in (0, -1)] == ["a", "<0.001"]
    rows = b"a;b;colour\n-1,9;0,5;red\n"
    lines = run("explain", model["id"], "-", "--decimal=,", stdin=rows).stdout.splitlines()
    estimate, base = map(float, re.findall(r"-?\d+\.\d+", lines[0]))
    adds = [float(line.split()[1]) for line in lines[2:]]
    assert adds == sorted(adds, key=abs, reverse=True)
    assert base + sum(adds) == pytest.approx(estimate, abs=0.01)


def test_evaluate_by_segment(run, model):
    shown = run("evaluate", model["id"], "-", "--by=colour", "--level=0.9", stdin=as_csv(ROWS))
    head, *lines = shown.stdout.splitlines()
    assert head.rstrip().endswith("90% coverage")
    assert sorted(line.split()[0] for line in lines) == ["All", "blue", "green", "red"]


def test_two_classes_are_judged_by_log_loss(run, server):
    def labelled(rows):
        return [row | {"y": "yes" if row["y"] > 2 else "no"} for row in rows]

    model = server.train(labelled(records()), params=QUICK | {"loss": "log_loss"})["id"]
    for command in ("outcomes", "evaluate"):
        shown = run(command, model, "-", stdin=as_csv(labelled(ROWS))).stdout.lower()
        assert "log loss" in shown
        assert ("true class" in shown) == (command == "evaluate")
