"""Running trials side by side, and printing their results as Markdown, ready for the docs."""

import os
import platform
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

Figures = dict[str, dict[str, float]]
"""For each table, its figures by key."""


def repeat(
    job: Callable[..., Any],
    folder: Path,
    names: Sequence[str],
    seeds: Sequence[int] | Mapping[str, Sequence[int]],
    *rest: Any,
) -> dict[str, list[Any]]:
    """`job(folder, name, seed, *rest)` for every name and seed, on all cores."""
    each = seeds if isinstance(seeds, Mapping) else dict.fromkeys(names, seeds)
    calls = (delayed(job)(folder, name, seed, *rest) for name in names for seed in each[name])
    results = iter(Parallel(n_jobs=-1)(calls))
    return {name: [next(results) for _ in each[name]] for name in names}


def averaged(results: dict[str, list[dict[str, float]]]) -> Figures:
    return {
        name: {key: float(np.mean([run[key] for run in runs if key in run])) for key in runs[0]}
        for name, runs in results.items()
    }


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(cells) + " |", flush=True)


def verdict(met: object) -> str:
    return "met" if met else "MISSED"


def print_figures(
    title: str, figures: Figures, columns: Mapping[str, str], digits: int = 2
) -> None:
    """Those of the columns that some table has."""
    shown = [key for key in columns if any(key in row for row in figures.values())]
    rows = [
        [
            name,
            *(
                f"{row[key]:.{1 if row[key] > 10 else digits}f}" if key in row else ""
                for key in shown
            ),
        ]
        for name, row in figures.items()
        if row.keys() & shown
    ]
    if rows:
        print_table(title, ["", *(columns[key] for key in shown)], rows)


class Check(NamedTuple):
    """A range for every table's figure, or for their summary."""

    measure: str
    key: str
    low: float
    high: float
    summary: Callable[..., Any] | None = None


def print_checks(figures: Figures, *checks: Check) -> None:
    rows = []
    for measure, key, low, high, summary in checks:
        if len(values := np.array([row[key] for row in figures.values() if key in row])):
            ends = [summary(values)] if summary else [values.min(), values.max()]
            found = " to ".join(f"{end:.{1 if end > 10 else 3}f}" for end in ends)
            aim = f"≤ {high}" if low == 0 else f"≥ {low}" if high == 100 else f"{low} to {high}"
            rows.append([measure, aim, found, verdict(low <= ends[0] and ends[-1] <= high)])
    print_table("Targets", ["Measure", "Target", "Measured", ""], rows)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), None)
    cores = f"{os.cpu_count()} cores of {name or platform.machine()}"
    return f"{cores}, Python {platform.python_version()}"
