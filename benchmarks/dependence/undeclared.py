"""How often dependence that nobody declared is found, and how often it is imagined."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.coverage import fit, matrix
from benchmarks.dependence import tables
from benchmarks.problems import Rows, read_table
from benchmarks.report import print_table, repeat, verdict

RISE, COVERED = 1.25, 0.8
KINDS = (
    "An id as a feature",
    "An id left out",
    "Runs with no id",
    "A date",
    "A running number",
    "Row order alone",
    "An id that is a number",
)


def _hidden(kind: str, rng: np.random.Generator) -> tuple[Rows, Rows, list[str] | None]:
    """A sample, new groups or later rows, and the features."""
    if kind in (*KINDS[:3], KINDS[-1]):
        groups = int(rng.choice([20, 50, 150, 400]))
        shape = (min(30, 1500 / groups), rng.uniform(0.8, 3), rng.choice([0, 2]))
        sample, new = tables.panel(groups, *shape, rng), tables.panel(300, *shape, rng)
        if kind == KINDS[0]:
            sample, new = (
                replace(rows, X=rows.X.assign(customer=prefix + rows.X["customer"].astype(str)))
                for prefix, rows in [("c", sample), ("new", new)]
            )
            return sample, new, None
        if kind == KINDS[-1]:
            return sample, replace(new, X=new.X.assign(customer=new.X["customer"] + groups)), None
        if kind == KINDS[1]:
            return sample, new, [name for name in sample.X if name != "customer"]
        sample = sample[np.argsort(sample.X["customer"].to_numpy())]
        return replace(sample, X=sample.X.drop(columns="customer")), new, None
    rows = tables.series(str(rng.choice(tables.SERIES[:-1])), int(rng.choice([500, 1500])), rng)
    X, end = rows.X, int(0.9 * len(rows))
    if kind != "A date":
        X = X.drop(columns="date")
        # A feature that wanders tells the model where in the table a row is.
        wandering = np.cumsum(rng.standard_normal(len(rows)))
        X = X.assign(row=np.arange(len(rows))) if kind == KINDS[4] else X.assign(level=wandering)
    rows = replace(rows, X=X)
    return rows[:end], rows[end:], None


def _unnamed(folder: Path, kind: str, seed: int) -> tuple[float, float, bool]:
    return _trial(folder, kind, seed, named=False)


def _trial(folder: Path, kind: str, seed: int, named: bool = True) -> tuple[float, float, bool]:
    """The true RMSE over the reported one, the 90% coverage, and whether a suspect was named."""
    rng = np.random.default_rng(seed)
    if kind == "independent":
        model = fit(tables.independent(int(rng.choice([200, 600, 2000])), rng), {})
        return 1.0, 0.9, bool(model.validation and model.validation.suspects)
    sample, new, features = _hidden(kind, rng)
    names = {name: name if named else f"column {chr(97 + j)}" for j, name in enumerate(sample.X)}
    sample, new = (replace(rows, X=rows.X.rename(columns=names)) for rows in (sample, new))
    model = fit(sample, {}, features=features and [names[name] for name in features])
    found = model.predict(matrix(model, new), level=0.9, intervals=["prediction"])
    rmse, (low, high) = np.mean((found.estimate - new.y) ** 2) ** 0.5, found.intervals["prediction"]
    covered = float(np.mean((low <= new.y) & (new.y <= high)))
    return rmse / model.metrics.rmse, covered, bool(model.validation and model.validation.suspects)


def _real(folder: Path, name: str, _seed: int) -> str:
    model = fit(read_table(folder / ("grouped" if name in tables.GROUPED else "timed"), name), {})
    suspects = model.validation.suspects if model.validation else []
    return ", ".join(f"`{s.column}` as {s.role}, {s.error_ratio:.2f}" for s in suspects) or "None"


def suspects(folder: Path, seeds: Sequence[int], _peers: bool) -> None:
    lines, totals = [], np.zeros((2, 2))
    unnamed = repeat(_unnamed, folder, KINDS, seeds)
    for kind, trials in repeat(_trial, folder, KINDS, seeds).items():
        worse = [named for rise, _, named in trials if rise >= RISE]
        missing = [named for _, covered, named in unnamed[kind] if covered < COVERED]
        lines.append([kind, *(f"{sum(found)} of {len(found)}" for found in (worse, missing))])
        totals += [(sum(found), len(found)) for found in (worse, missing)]
    many = range(seeds[0], seeds[0] + 4 * len(seeds))
    false = [named for *_, named in repeat(_trial, folder, ["independent"], many)["independent"]]
    lines.append(["Independent rows, with an id and a date", f"{sum(false)} of {len(false)}", ""])
    real = repeat(_real, folder, [*tables.GROUPED, *tables.TIMED], [0])
    lines += [[name, *found, ""] for name, found in real.items()]
    headings = [
        "Suspects found",
        "Where the error rises by a quarter",
        "Where 90% covers under 80%",
    ]
    print_table("Undeclared dependence", headings, lines)
    (hit, told), alarm = 100 * totals[:, 0] / totals[:, 1], 100 * float(np.mean(false))
    checks = [
        ["Found, where the error rises by a quarter", "≥ 90", f"{hit:.1f}", verdict(hit >= 90)],
        ["Found, where 90% covers under 80%", "≥ 95", f"{told:.1f}", verdict(told >= 95)],
        ["False suspects", "≤ 5", f"{alarm:.1f}", verdict(alarm <= 5)],
    ]
    print_table("Targets", ["Measure", "Target", "Measured", ""], checks)
