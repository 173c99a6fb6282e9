"""The keys of all that a service stores, each with the forms that its values take.

They are read from the database's bytes, with none of the code that wrote them.
"""

import io
import json
import sqlite3
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

Forms = Iterator[tuple[str, str]]
"""Pairs such as ("model file/sigma", "float") and ("monitor/recent", "float64 in 2 dimensions")."""

TABLES = [
    "models",
    "aliases",
    "blob_parts",
    "model_names",
    "workers",
    "job_outcomes",
    "deployment_marks",
    "monitors",
    "monitor_keys",
]
JSON_COLUMNS = {"models": ["description", "result", "kernel"], "aliases": ["history"]}


def stored_forms(database: Path) -> dict[str, list[str]]:
    """Each key in an SQLite database of the service, with every form that it was found in."""
    found = defaultdict(set)
    with closing(sqlite3.connect(database)) as connection:
        for reader in (_columns, _json_columns, _blobs, _monitors, _queue):
            for key, form in reader(connection):
                found[key].add(form)
    return {key: sorted(forms) for key, forms in sorted(found.items())}


def model_file_contents(file: bytes) -> dict[str, Any]:
    """A model file's JSON values and its arrays, by name."""
    with zipfile.ZipFile(io.BytesIO(file)) as archive:
        contents = json.loads(archive.read("model.json"))
        for name in archive.namelist():
            if name.endswith(".npy"):
                contents[name] = np.load(io.BytesIO(archive.read(name)))
    return contents


def _forms(key: str, value: Any) -> Forms:
    if isinstance(value, np.ndarray):
        kind = "text" if value.dtype.kind == "U" else value.dtype
        yield key, f"{kind} in {value.ndim} dimensions"
        return
    yield key, "null" if value is None else type(value).__name__
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _forms(f"{key}/{name}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _forms(f"{key}/each", item)


def _columns(connection: sqlite3.Connection) -> Forms:
    for table in TABLES:
        for _, name, kind, not_null, default, _ in connection.execute(
            f"PRAGMA table_info({table})"
        ):
            need = "required" if not_null and default is None else "optional"
            yield f"column/{table}/{name}", f"{kind}, {need}"


def _json_columns(connection: sqlite3.Connection) -> Forms:
    for table, columns in JSON_COLUMNS.items():
        for column in columns:
            for (text,) in connection.execute(f"SELECT {column} FROM {table}"):
                yield from _forms(f"{table}.{column}", text and json.loads(text))


def _blobs(connection: sqlite3.Connection) -> Forms:
    blobs = defaultdict(bytes)
    query = "SELECT model_id, kind, data FROM blob_parts ORDER BY part"
    for model_id, kind, data in connection.execute(query):
        blobs[model_id, kind] += data
    for (_, kind), data in blobs.items():
        if kind == "model":
            contents = model_file_contents(data)
            yield "model file/format", f"number {contents['format']}"
            yield from _forms("model file", contents)
        elif kind == "importance":
            yield from _forms("importance", json.loads(data))
        elif kind == "dataset":
            yield from _table_of_job(data)


def _table_of_job(data: bytes) -> Forms:
    """Arrays follow one another: JSON, three that every table has, then those the JSON lists."""
    stream = io.BytesIO(data)
    about = json.loads(np.load(stream).tobytes())
    yield from _forms("job's table", about)
    for name in ["X", "y", "rows", *about["roles"], *["unused"] * len(about["unused"])]:
        yield from _forms(f"job's table/{name}.npy", np.load(stream))


def _monitors(connection: sqlite3.Connection) -> Forms:
    for state, correction in connection.execute("SELECT state, correction FROM monitors"):
        with np.load(io.BytesIO(state)) as arrays:
            yield from _forms("monitor", dict(arrays))
            yield "monitor/format", f"number {arrays['numbers'][0]:g}"
            yield "monitor/numbers", f"{len(arrays['numbers'])} numbers"
            yield "monitor/windows", f"{arrays['windows'].shape[1]} columns"
        yield "monitor/correction", f"{len(correction)} bytes"


def _queue(connection: sqlite3.Connection) -> Forms:
    query = "SELECT queue_name, name, application_version FROM workflow_status"
    for queue, workflow, version in connection.execute(query):
        yield "queued job", f"{workflow} in the queue {queue}, at version {version}"
