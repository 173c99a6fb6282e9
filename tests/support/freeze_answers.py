"""Stores a model of every kind with every answer, as a release's own code gives them.

    python -m tests.support.freeze_answers NAME COMMIT

COMMIT may also be a checkout's folder. The new folder in tests/fixtures holds the release's
database, its answers, its OpenAPI document and the keys that it stores. Never replace one.
"""

import json
import lzma
import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from boulevard_core import load
from tests.support.checkouts import EXPECTED_PLACE, ROOT, packages_path, run_on
from tests.support.freeze import FIXTURES
from tests.support.kinds import Case, Rows, kinds, rival_of
from tests.support.processes import Server, answer
from tests.support.questions import ask_estimator, ask_service, post_first_outcomes
from tests.support.stored_forms import stored_forms

DIGITS = 11
"""The significant digits that are kept of an answer, which is far more than tests compare."""


def stored_kinds() -> dict[str, tuple[Rows, Case]]:
    """The kinds but those that are there for how they are trained. Their files would take room."""
    left_out = {"best_splits", "snapshot", "accumulate", "careless", "many_columns"}
    left_out |= {"exposed_amounts", "crossed_levels", "chosen_loss", "trend_with_a_step"}
    return {name: kind for name, kind in kinds().items() if name not in left_out}


def store_every_kind(server: Server) -> None:
    """Have a server store one of everything: models, monitors, importance, an alias and a job.

    Most models are left with no importance, so that asking for it later has to work it out.
    """
    for name, (table, case) in stored_kinds().items():
        server.train(table, name=name, **case.fields)
        post_first_outcomes(server.http, name, case)
    for name in ("squared_error", "series_with_features"):
        answer(server.http.get(f"/models/{name}@1/importance"))
    answer(server.http.put("/models/trend/aliases/live", json={"version": 1}))


def queue_a_job(home: Path) -> None:
    """Leave a job waiting in the database of a server that has stopped."""
    table, case = kinds()["groups_in_time"]
    with _server(home, "--no-worker") as server:
        server.start().ready().post_model(table, name="queued", **case.fields)
        server.stop()


def ask_everything(server: Server, name: str, case: Case) -> dict[str, Any]:
    """What a stored model says as an exported estimator, and what it says through HTTP."""
    file = server.folder / f"{name}.boulevard"
    file.write_bytes(exported(server, name))
    rival = exported(server, rival_of(name))
    answer(server.http.post("/models/import", params={"name": name}, content=rival), 201)
    return {
        "estimator": ask_estimator(load(file).set_params(n_jobs=1), case),
        "http": ask_service(server.http, name, case),
    }


def exported(server: Server, name: str) -> bytes:
    return server.http.get(f"/models/{name}@1/export").raise_for_status().content


def read_packed(file: Path) -> Any:
    return json.loads(lzma.decompress(file.read_bytes()))


def _write_packed(file: Path, value: Any) -> None:
    rounded = json.loads(json.dumps(value), parse_float=lambda x: float(f"{float(x):.{DIGITS}g}"))
    file.write_bytes(lzma.compress(json.dumps(rounded).encode()))


def _server(home: Path, *arguments: str) -> Server:
    server = Server(home, *arguments, training_nice=0)
    server.env["PYTHONPATH"] = packages_path()
    return server


def _freeze(folder: Path, commit: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        with _server(home) as server:
            store_every_kind(server.start().ready())
            server.stop()
        queue_a_job(home)
        forms = stored_forms(home / "boulevard.db")
        with closing(sqlite3.connect(home / "boulevard.db")) as connection:
            connection.execute("VACUUM INTO ?", [str(home / "copy.db")])

        answers = {}
        with _server(home, "--no-worker") as server:
            openapi = answer(server.start().ready().http.get("/openapi.json"))
            for name, (_, case) in stored_kinds().items():
                answers[name] = {"case": asdict(case), "said": ask_everything(server, name, case)}
            server.stop()

        folder.mkdir()
        (folder / "boulevard.db.xz").write_bytes(lzma.compress((home / "copy.db").read_bytes()))
    _write_packed(folder / "answers.json.xz", answers)
    _write_packed(folder / "openapi.json.xz", openapi)
    lines = [f" {json.dumps(key)}: {json.dumps(found)}" for key, found in forms.items()]
    (folder / "stored.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "commit.txt").write_text(commit + "\n")


def _commit_of(source: str) -> str:
    """The commit that `source` names, or that a checkout holds with no change."""
    if not Path(source).is_dir():
        return _git(ROOT, "rev-parse", f"{source}^{{commit}}")
    if _git(Path(source), "status", "--porcelain"):
        raise SystemExit(f"{source} has changes that are not committed.")
    return _git(Path(source), "rev-parse", "HEAD")


def _git(folder: Path, *arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=folder, text=True).strip()


if __name__ == "__main__":
    name, source = sys.argv[1:]
    if (FIXTURES / name).exists():
        raise SystemExit(f"{FIXTURES / name} exists, and fixtures are never replaced.")
    if EXPECTED_PLACE in os.environ:
        _freeze(FIXTURES / name, source)
    else:
        run_on(source, __spec__.name, name, _commit_of(source))
