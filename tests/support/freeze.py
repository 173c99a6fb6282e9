"""Stores a small database of today's release, which every later one must open.

Run `python -m tests.support.freeze NAME` when the model format or the schema changes. Never
replace an earlier fixture.
"""

import gzip
import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.support.data import QUICK, records
from tests.support.processes import Server

FIXTURES = Path(__file__).parents[1] / "fixtures" / "databases"
INTERVALS = ["reproduction", "confidence", "prediction"]


def freeze(folder: Path) -> None:
    """Write `boulevard.db.gz`, with a ready model and a queued one, and `expected.json`."""
    folder.mkdir(parents=True)
    rows = [*records(5, seed=1), {"a": None, "b": 9, "colour": "mauve", "y": 0}]
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        with Server(home) as server:
            model = server.start().ready().train(records(80), name="kept", params=QUICK)
            predictions = server.predict("kept", rows, intervals=INTERVALS)["predictions"]
            server.stop()
        with Server(home, "--no-worker") as server:
            server.start().ready().post_model(records(80), name="kept", params=QUICK)
            server.stop()
        with closing(sqlite3.connect(home / "boulevard.db")) as connection:
            connection.execute("VACUUM INTO ?", [str(home / "copy.db")])
        (folder / "boulevard.db.gz").write_bytes(gzip.compress((home / "copy.db").read_bytes()))
    expected = {"model": model, "rows": rows, "predictions": predictions}
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    freeze(FIXTURES / sys.argv[1])
