"""Stores a small database and model files of today's release, which every later one must open.

Run `python -m tests.support.freeze NAME` when the model format or the schema changes. Never
replace an earlier fixture.
"""

import gzip
import json
import sqlite3
import sys
import tempfile
import warnings
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import joblib
import numpy as np

from boulevard_core import BoulevardClassifier, BoulevardRegressor
from tests.support.data import QUICK, claims, records, sales, species
from tests.support.processes import Server, answer

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMATS = sorted(FIXTURES.glob("format-*"))
"""The folders that this module has written."""
INTERVALS = ["reproduction", "confidence", "prediction"]
ROLES = {"group": "customer", "time": "day", "weight": "w"}


def related(n: int) -> list[dict]:
    """With every role, and a proxy for `a`."""
    return [
        row | {"near_a": row["a"] + i % 3 / 50, "customer": i % 30, "day": i, "w": 1 + i % 2}
        for i, row in enumerate(records(n))
    ]


GROWING = [row | {"y": row["y"] + row["day"] / 5} for row in related(80)]
KINDS = {
    "trend": (GROWING, None, ROLES),
    "series": (sales(4, 30), None, {"time": "month", "series": ["shop"]}),
    "rates": (claims(80), None, {"exposure": "years", "monotone": {"a": 1}}),
    "classes": (species(60), "log_loss", {}),
}
"""Tables, with their loss and roles, whose models store something that plain ones do not."""
SECOND = {"weight": 0.5, "trees": 0.5} | {k: v for k, v in QUICK.items() if k != "n_estimators"}
BLENDED = QUICK | {"n_estimators": 4, "blend": [SECOND]}


def released(server: Server, kind: str, rows: list[dict]) -> dict:
    """What the live version of that kind says of the rows."""
    total = server.http.post(f"/models/{kind}@live/total", json=rows)
    return {
        "rows": rows,
        "predictions": server.predict(f"{kind}@live", rows, intervals=INTERVALS)["predictions"],
        "total": answer(total)["total"],
    }


def release_each_kind(server: Server) -> dict:
    found = {}
    for kind, (rows, loss, roles) in KINDS.items():
        server.train(rows, name=kind, params=BLENDED | ({"loss": loss} if loss else {}), **roles)
        answer(server.http.put(f"/models/{kind}/aliases/live", json={"version": 1}))
        ahead = {"trend": {"day": 90}, "series": {"month": "2022-08-01"}}.get(kind, {})
        found[kind] = released(server, kind, [row | ahead for row in rows[:4]])
    return found


def learnt(server: Server) -> dict:
    """What the model `watched` says from all that is stored about it."""
    rows = [*related(2), related(1)[0] | {"a": None, "colour": "mauve"}]
    question = {"intervals": INTERVALS, "quantiles": [0.2], "thresholds": [5]}
    return {
        "plain": server.predict("watched@1", rows, **question)["predictions"],
        "adapted": server.predict("watched@1", rows, adapt=True, **question)["predictions"],
        "monitor": answer(server.http.get("/models/watched@1/monitor")),
        "importance": answer(server.http.get("/models/watched@1/importance"))["features"],
    }


def freeze_database(folder: Path) -> None:
    """Write `boulevard.db.gz`, with ready and queued models, and `expected.json`."""
    folder.mkdir(parents=True)
    rows = [*records(5, seed=1), {"a": None, "b": 9, "colour": "mauve", "y": 0}]
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        with Server(home) as server:
            model = server.start().ready().train(records(80), name="kept", params=QUICK)
            predictions = server.predict("kept", rows, intervals=INTERVALS)["predictions"]
            server.train(related(200), name="watched", params=QUICK, **ROLES)
            later = [row | {"y": row["y"] + 5} for row in related(150)]
            answer(server.http.post("/models/watched/outcomes", json=later))
            watched, kinds = learnt(server), release_each_kind(server)
            server.stop()
        with Server(home, "--no-worker") as server:
            server.start().ready().post_model(records(80), name="kept", params=QUICK)
            server.post_model(related(200), name="watched", params=QUICK, **ROLES)
            server.stop()
        with closing(sqlite3.connect(home / "boulevard.db")) as connection:
            connection.execute("VACUUM INTO ?", [str(home / "copy.db")])
        (folder / "boulevard.db.gz").write_bytes(gzip.compress((home / "copy.db").read_bytes()))
    expected = {"model": model, "rows": rows, "predictions": predictions, "watched": watched}
    expected["kinds"] = kinds
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


def answers(model, rows) -> dict[str, list]:
    """Every kind of interval that the model has."""
    asked = [(kind, "calibrated") for kind in INTERVALS[:2]]
    if isinstance(model, BoulevardRegressor):
        asked += [("prediction", "calibrated"), ("reproduction", "exact")]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A value that matters is missing")
        found = [model.predict_interval(rows, interval=kind, variance=how) for kind, how in asked]
    return {" ".join(key): np.ravel(ends).tolist() for key, ends in zip(asked, found, strict=True)}


def freeze_models(folder: Path) -> None:
    """Write a regressor and a classifier on every type of feature, saved and pickled."""
    rows = records(120)
    for i, row in enumerate(rows):
        row["day"] = str(date(2020, 1, 1) + timedelta(7 * i + i % 5))
    y = np.array([row.pop("y") for row in rows])
    rows[0]["a"] = None
    expected = {"rows": rows[:6]}
    for name, model, target in [
        ("regressor", BoulevardRegressor(**QUICK), y),
        ("classifier", BoulevardClassifier(**QUICK), np.where(y > np.median(y), "high", "low")),
    ]:
        model.set_params(n_estimators=12, max_depth=3, blend=[SECOND]).fit(rows, target)
        model.save(folder / f"{name}.boulevard")
        expected[name] = answers(model, rows[:6])
        # After use, so that the pickle holds whatever predicting has cached.
        joblib.dump(model, folder / f"{name}.joblib", compress=3)
    (folder / "models.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    freeze_database(FIXTURES / sys.argv[1])
    freeze_models(FIXTURES / sys.argv[1])
