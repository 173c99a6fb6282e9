"""Whether intervals for totals of new rows cover, whole and by segment, on real tables."""

import time
import tracemalloc
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.forecasts.accuracy import fit_panel
from benchmarks.forecasts.panels import ORIGINS, PANELS, cut
from benchmarks.report import Check, Figures, print_checks, print_figures, print_table, repeat
from boulevard_core.evidence import normal_bound
from boulevard_core.inspection import Tally
from boulevard_core.model import Model
from boulevard_core.params import Params
from boulevard_core.tables import Table, prepare
from boulevard_core.training import train

SIZES, MOST_TRAINED, LEVEL = (20, 200, 2000, 10_000), 6000, 0.9


class Source(NamedTuple):
    file: str
    by: str
    roles: dict[str, Any] = {}  # noqa: RUF012


SOURCES = {
    "california": Source("california", "ocean_proximity"),
    "casp": Source("casp", "F3"),
    "diamonds": Source("diamonds", "clarity"),
    "auto_claims": Source("rough/auto_claims", "VehBody"),
    "claim_amounts": Source("rough/claim_amounts", "ageph"),
    "mine_injuries": Source("rough/mine_injuries", "TYPE_OF_MINE"),
    "player_values": Source("rough/player_values", "age"),
    "loan_rates": Source("assorted/loan_rates", "loan_purpose"),
    "churn": Source("classes/churn", "state", {"of_classes": True}),
    "wage_panel": Source("grouped/wage_panel", "year", {"group": "nr"}),
    "parkinsons": Source("grouped/parkinsons", "subject", {"group": "subject"}),
    "nhanes": Source("grouped/nhanes", "Race1", {"group": "cluster"}),
    "bike_hourly": Source("timed/bike_hourly", "hour", {"time": "date"}),
    "injury_costs": Source("timed/injury_costs", "InjType1", {"time": "FinDate"}),
    "kc_housing": Source("timed/kc_housing", "grade", {"time": "date"}),
}
Hits = dict[str, list[float]]


def _judge(
    model: Model, rows: pd.DataFrame, by: str | None, y: np.ndarray, hits: Hits, key: str
) -> None:
    table = Table.from_any(rows)
    X, actual, _ = model.schema.encode_labelled(table)
    tally = Tally(model, by).add_rows(X, [], table)
    found = tally.totals(LEVEL)
    parts = [(found.total, np.arange(len(X)))]
    if found.segments:
        parts = [(each, own) for each, own in zip(found.segments, tally.segments(), strict=True)]
    for total, own in parts:
        if (m := len(own)) >= SIZES[0]:
            ends = total.prediction_interval
            hits[key].append(100 * (ends.lower <= actual[own].sum() <= ends.upper))
            plain = 2 * normal_bound(LEVEL) * y.std() * (m + m * m / len(y)) ** 0.5
            hits["width"] += [(ends.upper - ends.lower) / plain] * (by is None)


def _of_a_table(folder: Path, name: str, seed: int) -> Hits:
    """Each seed has a model of its own, and new rows that its totals do not share."""
    (file, by, roles), rng = SOURCES[name], np.random.default_rng(seed)
    rows = pd.read_csv(folder / f"{file}.csv").sample(frac=1, random_state=seed)
    count = min(len(rows) // 2, MOST_TRAINED)
    if "time" in roles:
        rows, end = (
            rows.sort_values(roles["time"], kind="stable"),
            int(rng.uniform(0.5, 0.9) * len(rows)),
        )
        known, new = rows[:end].sample(count, random_state=seed), rows[end : end + len(rows) // 10]
    elif "group" in roles:
        labels = rows[roles["group"]]
        places = labels.map(dict(zip(labels.unique(), rng.random(labels.nunique()), strict=True)))
        rows = rows.iloc[np.argsort(places.to_numpy(), kind="stable")]
        new = rows[count:][~rows[count:][roles["group"]].isin(rows[:count][roles["group"]])]
        known = rows[:count]
    else:
        known, new = rows[:count], rows[count:]
    dataset = prepare(Table.from_any(known), rows.columns[-1], **roles)
    model, hits = train(dataset, Params(), threads=1), defaultdict[str, list[float]](list)
    for size in sorted({min(size, len(new)) for size in SIZES}):
        starts = rng.permutation(len(new) // size)[: 8 if size > SIZES[0] else 20] * size
        for start in starts:
            key = str(min(each for each in SIZES if each >= size))
            _judge(model, new[start : start + size], None, dataset.y, hits, key)
    _judge(model, new[: SIZES[-1]], by, dataset.y, hits, "segments")
    return hits


def _of_a_panel(folder: Path, name: str, origin: int) -> Hits:
    rows, panel, hits = cut(folder, name, origin), PANELS[name], defaultdict[str, list[float]](list)
    model, y = fit_panel(name, rows), np.concatenate(rows.histories)
    _judge(model, rows.future, None, y, hits, "whole")
    _judge(model, rows.future, panel.time, y, hits, "by time")
    keys = rows.future.groupby(panel.series).ngroup()
    count = -(-SIZES[0] // panel.horizon)
    _judge(
        model,
        rows.future.assign(part=(keys // count).astype(str) + "!"),
        "part",
        y,
        hits,
        "segments",
    )
    return hits


def _pooled(results: dict[str, list[Hits]]) -> Figures:
    figures: Figures = {}
    for name, runs in results.items():
        keys = dict.fromkeys(key for run in runs for key in run)
        figures[name] = {
            k: float(np.mean([v for run in runs for v in run.get(k, [])])) for k in keys
        }
        figures[name]["all"] = float(np.mean([v for k, v in figures[name].items() if k != "width"]))
    return figures


def coverage(folder: Path, draws: int, names: list[str] | None = None) -> None:
    columns = {str(size): f"{size:,} rows" for size in SIZES} | {"whole": "All rows"}
    columns |= {"by time": "By time", "segments": "By segment", "all": "Mean"}
    columns |= {"width": "Width over that with no model"}
    for title, dependent in [("Independent rows", False), ("With groups or time", True)]:
        own = [n for n, s in SOURCES.items() if bool({"group", "time"} & {*s.roles}) == dependent]
        results = repeat(_of_a_table, folder, [n for n in own if n in (names or own)], range(draws))
        if dependent:
            results |= repeat(
                _of_a_panel, folder, [n for n in PANELS if n in (names or PANELS)], range(ORIGINS)
            )
        print_figures(f"90% intervals for totals. {title}", figures := _pooled(results), columns)
        band = (80, 100) if dependent else (86, 94)
        print_checks(
            figures,
            Check("Covered, each table", "all", *band),
            *(
                Check(f"{columns[key]}, mean", key, *band, np.mean)
                for key in [*map(str, SIZES), "segments"]
            ),
            # The interval with no model takes rows to be independent, and otherwise does not cover.
            *[Check("Width over that with no model, each", "width", 0, 1)] * (not dependent),
        )


def speed(folder: Path) -> None:
    rows = pd.read_csv(folder / "diamonds.csv")
    model = train(prepare(Table.from_any(rows[:20_000]), "price"), Params())
    table = Table.from_any(rows.sample(1_000_000, replace=True, random_state=0))
    X, lines = model.schema.encode(table)[0], []
    start = time.perf_counter()
    model.predict(X)
    predicting = time.perf_counter() - start
    for by in (None, "clarity", "carat"):
        start = time.perf_counter()
        Tally(model, by).add_rows(X, [], table).totals(LEVEL)
        ratio = (time.perf_counter() - start) / predicting
        tracemalloc.start()
        Tally(model, by).add_rows(X, [], table).totals(LEVEL)
        lines.append(
            [by or "None", f"{ratio:.2f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"]
        )
        tracemalloc.stop()
    print_table("A total of a million rows", ["`by`", "Time over predicting's", "Most MB"], lines)
