"""No cell and no file gives a 500, on any route that reads a table."""

import gzip
import io
import json
import random

import polars as pl
import pytest

from tests.support.data import QUICK
from tests.support.odd_tables import ROLES, damaged, ordinary_table, spoiled
from tests.support.processes import answer, problem

FORMS = [*["json", "csv"] * 4, "csv.gz", "jsonl", "parquet", "xlsx"]


def as_file(columns, form):
    if form == "json":
        return json.dumps(columns).encode()
    texts = {
        name: [str(cell).encode(errors="replace").decode() for cell in cells]
        for name, cells in columns.items()
    }
    frame, file = pl.DataFrame(texts, dict.fromkeys(texts, pl.String)), io.BytesIO()
    writers = {
        "jsonl": frame.write_ndjson,
        "parquet": frame.write_parquet,
        "xlsx": frame.write_excel,
    }
    writers.get(form, frame.write_csv)(file)
    return gzip.compress(file.getvalue(), mtime=0) if form == "csv.gz" else file.getvalue()


def send(server, rng, path, columns, **fields):
    """Post the table in some form. One file in six is damaged as well."""
    form = rng.choice(FORMS)
    if form == "json" and rng.random() < 0.8:
        key = "inputs" if path.endswith("invocations") else "data"
        body = json.dumps({key: columns} | fields)
        response = server.http.post(
            path, content=body, headers={"Content-Type": "application/json"}
        )
    else:
        file = as_file(columns, form)
        file = damaged(rng, file) if file and rng.random() < 1 / 6 else file
        texts = {key: v if isinstance(v, str) else json.dumps(v) for key, v in fields.items()}
        response = server.http.post(path, files={"file": (f"rows.{form}", file)}, data=texts)
    assert response.status_code < 500, (path, form, fields, ascii(columns)[:3000])
    return response


def try_routes(server, seed):
    """Train on an odd table or an ordinary one, and send odd rows. Says if it got so far."""
    rng = random.Random(seed)
    ordinary = ordinary_table(rng)
    send(server, rng, "/tables/preview", spoiled(rng, ordinary))
    training = spoiled(rng, ordinary) if seed % 3 else ordinary
    posted = send(server, rng, "/models", training, target="y", params=QUICK, **rng.choice(ROLES))
    if posted.status_code != 202:
        return False
    ref = server.finished(posted.json()["id"])["id"]
    first = {name: cells[:1] for name, cells in ordinary.items()}
    intervals = ["reproduction", "confidence", "prediction"]
    questions = {
        "predict": {"intervals": intervals, "flags": True},
        "spreadsheet": {"format": rng.choice(["xlsx", "csv"])},
        "total": {"by": rng.choice("aby")},
        "evaluate": {"by": rng.choice("aby")},
        "contrast": {"baseline": first},
        "compare": {"other": ref},
        "explain": {},
        "influence": {},
        "outcomes": {},
        "invocations": {},
    }
    for route, fields in questions.items():
        send(server, rng, f"/models/{ref}/{route}", spoiled(rng, ordinary), **fields)
    tensors = [
        {"name": name, "shape": [len(cells)], "datatype": "BYTES", "data": [*map(str, cells)]}
        for name, cells in spoiled(rng, ordinary).items()
    ]
    others = [
        server.http.post(f"/v2/models/{ref}/infer", content=json.dumps({"inputs": tensors})),
        server.http.post(f"/models/{ref}/forecast", json={}),
        *(
            server.http.get(f"/models/{ref}/{route}")
            for route in ("monitor", "example", "history", "effects/a", "diagnostics")
        ),
    ]
    assert not [response.url.path for response in others if response.status_code >= 500]
    answer(server.http.get("/models", params={"limit": 1}))
    return True


def test_no_cell_or_file_gives_a_500(server):
    assert sum(try_routes(server, seed) for seed in range(30)) >= 8


@pytest.mark.parametrize("form", ["json", "csv", "csv.gz", "parquet", "xlsx"])
def test_a_preview_says_that_a_header_has_no_rows(server, form):
    file = as_file({"area": [], "rent": []}, form)
    response = server.http.post("/tables/preview", files={"file": (f"rows.{form}", file)})
    assert "no rows" in problem(response, 422)["detail"]


def test_a_code_that_looks_like_a_vast_amount_is_previewed_as_a_category(server):
    table = {"a": ["red", "blue", "4e512b"]}
    found = answer(server.http.post("/tables/preview", json={"data": table}))
    assert found["columns"][0]["type"] == "categorical"
