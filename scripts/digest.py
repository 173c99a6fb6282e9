"""Trains a seeded model of each kind, and prints a digest of its file and of its answers.

A change that should alter nothing leaves every line as it was, on any number of threads:

    python -m scripts.digest --against HEAD         # or any commit, or a checkout's folder
    python -m scripts.digest --save before.json.gz  # to pay for the earlier side only once
    python -m scripts.digest --against before.json.gz trend series

Digests are exact, so compare only runs on one machine. `--against` shows the first value that moved
in each part, and ends with status 1 if any did. `--tolerance 1e-9` forgives a change of rounding.
"""

import argparse
import gzip
import hashlib
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from boulevard_core import BoulevardClassifier, BoulevardRegressor
from tests.support.checkouts import packages_path, run_on
from tests.support.differences import differences
from tests.support.kinds import kinds, rival_of
from tests.support.processes import Server, answer
from tests.support.questions import Estimator, ask_estimator, ask_service, post_first_outcomes
from tests.support.stored_forms import model_file_contents

Parts = dict[str, Any]
"""JSON values, under names such as `trend/file/ensemble` and `trend/http/explain`."""

KINDS = kinds()
ARGUMENTS = {"group": "groups", "weight": "sample_weight", "exposure": "exposure"}
"""The argument of `fit` for each field that names a column which is no feature."""


@cache
def trained(kind: str, threads: int | None) -> Estimator:
    """The estimator of a kind, with its fields of `POST /models` turned into arguments."""
    table, case = KINDS[kind]
    fields = case.fields
    columns = {name: [row[name] for row in table] for name in table[0]}
    y = columns.pop("y")
    roles = {key: fields[key] for key in ("time", "series", "horizon") if key in fields}
    for field, argument in ARGUMENTS.items():
        if field in fields:
            roles[argument] = pl.Series(fields[field], columns.pop(fields[field]))
    estimator = BoulevardClassifier if isinstance(y[0], str) else BoulevardRegressor
    model = estimator(**fields["params"], monotonic_cst=fields.get("monotone"), n_jobs=threads)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # They are in the model's file as well.
        return model.fit(pl.DataFrame(columns), y, **roles)


def file_parts(file: bytes) -> Parts:
    """A model file's JSON values and arrays, grouped by what their names begin with."""
    parts: Parts = {}
    for name, value in model_file_contents(file).items():
        if isinstance(value, np.ndarray):
            value = {"type": str(value.dtype), "values": value.tolist()}
        parts.setdefault(name.split(".")[0], {})[name] = value
    return parts


def measure_kind(server: Server, name: str, threads: int | None) -> Parts:
    """Train one kind, serve it with its rival as version 2, and ask it every question."""
    model, (_, case) = trained(name, threads), KINDS[name]
    files = []
    for version in (model, trained(rival_of(name), threads)):
        version.save(server.folder / "model.boulevard")
        files.append((server.folder / "model.boulevard").read_bytes())
        answer(server.http.post("/models/import", params={"name": name}, content=files[-1]), 201)
    post_first_outcomes(server.http, name, case)
    sections = {
        "file": file_parts(files[0]),
        "estimator": ask_estimator(model, case),
        "http": ask_service(server.http, name, case),
    }
    return {
        f"{name}/{section}/{part}": value
        for section, parts in sections.items()
        for part, value in parts.items()
    }


def measure(names: list[str], threads: int | None) -> Parts:
    """The parts of each of these kinds."""
    parts: Parts = {}
    with tempfile.TemporaryDirectory() as home, Server(Path(home), "--no-worker") as server:
        server.env["PYTHONPATH"] = packages_path()
        server.start().ready()
        for name in names:
            parts |= measure_kind(server, name, threads)
        server.stop()
    return json.loads(json.dumps(parts))


def digests(parts: Parts) -> Iterator[str]:
    """A line for each part, with a hash of all its digits."""
    for name, value in sorted(parts.items()):
        text = json.dumps(value, sort_keys=True)
        yield f"{hashlib.sha256(text.encode()).hexdigest()[:12]}  {name}"


def moved(before: Parts, after: Parts, tolerance: float = 0.0) -> Iterator[str]:
    """A line for each part that differs, with its first difference."""
    for name in sorted(before | after):
        if name not in before or name not in after:
            yield f"{name}: {'new' if name in after else 'gone'}"
            continue
        changes = [*differences(before[name], after[name], name, tolerance, tolerance)]
        if changes:
            yield f"{changes[0]} ({len(changes)} in this part)"
        elif gains := [*differences(after[name], before[name], name, tolerance, tolerance)]:
            yield f"{gains[0].path}: new"


def earlier_parts(source: str, names: list[str], threads: int | None) -> Parts:
    """The parts of these kinds in a file that `--save` wrote, or from a commit or a checkout."""
    if Path(source).is_file():
        saved = json.loads(gzip.decompress(Path(source).read_bytes()))
        return {part: value for part, value in saved.items() if part.split("/")[0] in names}
    with tempfile.TemporaryDirectory() as scratch:
        file = str(Path(scratch) / "parts.json.gz")
        options = ["--threads", str(threads)] if threads else []
        run_on(source, "scripts.digest", *names, *options, "--save", file)
        return earlier_parts(file, names, threads)


def main() -> int:
    known = [*KINDS]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kinds", nargs="*", help=f"by default, all of: {' '.join(known)}")
    parser.add_argument("--against", help="a commit, a checkout's folder or a saved file")
    parser.add_argument("--save", type=Path, help="write the values to this file, and print none")
    parser.add_argument("--tolerance", type=float, default=0.0, help="relative and absolute")
    parser.add_argument("--threads", type=int, help="by default, all")
    options = parser.parse_args()
    names = options.kinds or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no kind called {', '.join(sorted(unknown))}")

    try:
        before = options.against and earlier_parts(options.against, names, options.threads)
    except LookupError as fault:
        parser.error(str(fault))

    parts = measure(names, options.threads)
    if options.save:
        options.save.write_bytes(gzip.compress(json.dumps(parts).encode(), compresslevel=1))
    if options.against:
        lines = [*moved(before, parts, options.tolerance)]
        print(*lines, f"{len(lines)} of {len(parts)} parts moved.", sep="\n")
        return 1 if lines else 0
    if not options.save:
        print(*digests(parts), sep="\n")
    return 0


if __name__ == "__main__":
    # Totals and comparisons add up groups in the order of their labels' hashes, which Python
    # seeds anew in each process. That would move last digits.
    if os.environ.get("PYTHONHASHSEED") != "0":
        os.execve(
            sys.executable,
            [sys.executable, *sys.orig_argv[1:]],
            os.environ | {"PYTHONHASHSEED": "0"},
        )
    sys.exit(main())
