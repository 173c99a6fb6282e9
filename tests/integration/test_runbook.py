"""The backup and the alert of docs/operations.md, as they are written there."""

import re
import sqlite3
import subprocess
import threading
from contextlib import closing

import yaml

from tests.support.data import QUICK, records
from tests.support.examples import ROOT
from tests.support.processes import answer
from tests.support.proxies import program_path

DOCS = (ROOT / "docs/operations.md").read_text()
ROWS = records(200)


def test_the_sqlite_backup_ends_under_constant_writes_and_restores(start_server, tmp_path):
    server = start_server().ready()
    before = server.predict(server.train(ROWS, name="kept", params=QUICK)["name"], ROWS)
    [command] = re.findall(r"^sqlite3 (.*)", DOCS, re.MULTILINE)
    begun, over = threading.Event(), threading.Event()

    def keep_writing():
        """Far more often than a heartbeat, so that a small file stands for a large one."""
        with closing(sqlite3.connect(tmp_path / "boulevard.db", 60, isolation_level=None)) as db:
            db.execute("CREATE TABLE ballast AS SELECT zeroblob(50000000)")
            db.execute("PRAGMA synchronous = OFF")
            while not over.wait(0.001):
                db.execute("UPDATE workers SET beats = beats + 1")
                begun.set()

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        assert begun.wait(60)
        backup = f"exec {program_path('sqlite3')} {command}"
        subprocess.run(backup, shell=True, cwd=tmp_path, check=True, timeout=30)
    finally:
        over.set()
        writer.join()
    server.kill()
    restored = start_server(database_url=f"sqlite:///{tmp_path / 'copy.db'}").ready()
    assert restored.predict("kept", ROWS) == before


def test_the_alert_fires_for_a_drifted_model_until_it_is_replaced(keyed_server, tmp_path):
    config, rules = re.findall(r"```yaml\n(.*?)```", DOCS, re.DOTALL)
    files = {"prometheus.yml": config, "boulevard.rules.yml": rules, "boulevard.key": "predict-key"}

    def case(alerts):
        key = {"Authorization": f"Bearer {files['boulevard.key']}"}
        scraped = keyed_server.http.get("/metrics", headers=key).raise_for_status().text
        samples = re.findall(r'^(\S+model="alerting"\S+) (\S+)', scraped, re.MULTILINE)
        expected = {
            "exp_labels": {"model": "alerting", "version": "1"},
            "exp_annotations": {"summary": "alerting@1 has drifted. Train it again."},
        }
        check = {"eval_time": "0m", "alertname": "ModelDrifted", "exp_alerts": [expected] * alerts}
        series = [{"series": name, "values": value} for name, value in samples]
        return {"interval": "1m", "input_series": series, "alert_rule_test": [check]}

    keyed_server.train(ROWS, name="alerting", params=QUICK)
    shifted = [row | {"y": row["y"] + 20} for row in records(400, seed=1)]
    monitor = answer(keyed_server.http.post("/models/alerting/outcomes", json=shifted))
    assert monitor["status"] == "drifted"
    cases = [case(alerts=1)]
    keyed_server.train(ROWS, name="alerting", params=QUICK)
    cases.append(case(alerts=0))

    files["test.yml"] = yaml.safe_dump({"rule_files": ["boulevard.rules.yml"], "tests": cases})
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for arguments in ("check config prometheus.yml", "test rules test.yml"):
        subprocess.run([program_path("promtool"), *arguments.split()], cwd=tmp_path, check=True)
