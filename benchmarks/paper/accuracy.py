"""Error curves of five tree ensembles, on two functions and four real tables."""

from dataclasses import replace

import numpy as np
from sklearn.model_selection import KFold

from benchmarks.paper.curves import METHODS, Split, draw_curves, errors
from benchmarks.paper.design import NOISE, Setting
from benchmarks.paper.job import COLOURS, Job, cells, legend_above, panels
from benchmarks.problems import Function, read_table

TREES = 300
"""As many as the paper's figures show. Its table of parameters says 1,000."""

SIMULATED = Setting(5000, 0.3, TREES, 20, 0.8)
TABLES = {
    "boston": Setting(506, 0.8, TREES, 5, 0.8),
    "ccpp": Setting(9568, 0.5, TREES, 50, 0.8),
    "casp": Setting(20_000, 0.5, TREES, 50, 0.8),
    "airfoil": Setting(1503, 0.8, TREES, 40, 0.8),
}
TEST_ROWS = 2000
FOLDS = 5
STYLES = [
    ("grey", "-"),
    (COLOURS[3], "-"),
    (COLOURS[2], "--"),
    (COLOURS[0], "-"),
    (COLOURS[1], "-"),
]


def _first(x: np.ndarray) -> np.ndarray:
    return x[0] + 3 * x[1] + x[2] * x[3]


def _second(x: np.ndarray) -> np.ndarray:
    return x[0] + 3 * x[1] + (1 - x[2]) ** 2 + x[3] * x[4] + (1 - x[5]) ** 6 + x[6]


PROBLEMS = {
    f"Function {number}, {noise}": Function(dimensions, mean, NOISE[noise])
    for number, dimensions, mean in [(1, 4, _first), (2, 7, _second)]
    for noise in ["U[−1, 1]", "±1"]
}


def simulate(job: Job, function: Function, count: int) -> list[Split]:
    return [
        (function.draw(SIMULATED.n, job.rng), function.draw(TEST_ROWS, job.rng))
        for _ in range(count)
    ]


def _folds(job: Job, name: str) -> list[Split]:
    rows = read_table(job.data, name)
    rows = rows[job.rng.permutation(len(rows))[: TABLES[name].n]]
    return [(rows[train], rows[test]) for train, test in KFold(FOLDS).split(rows.y)]


def _compare(job: Job, name: str, cases: dict[str, tuple[Setting, list[Split]]], how: str) -> None:
    trees = min(TREES, job.count(TREES, least=20))
    figure, grid = panels(2, len(cases), height=5.4)
    rows = []
    for column, (case, (setting, splits)) in zip(grid.T, cases.items(), strict=True):
        found = {m: errors(m, splits, replace(setting, trees=trees), job.rng) for m in METHODS}
        for part, axes in enumerate(column):
            draw_curves(axes, {method: curve[part] for method, curve in found.items()}, STYLES)
        column[0].set(title=case, xlabel="")
        last = [curve[1, -1] for curve in found.values()]
        least = [found[method][1].min() for method in ("GBT", "SGBT")]
        rows.append([case, *cells(last + least, "#.3g")])
    grid[0, 0].set_ylabel("Training MSE")
    grid[1, 0].set_ylabel("Test MSE")
    legend_above(figure)
    header = ["Data", *METHODS, "GBT at its best", "SGBT at its best"]
    job.table(f"Test MSE after {trees} trees, {how}", header, rows)
    job.plot(name, figure)


def run(job: Job) -> None:
    count = job.count(2, least=1)
    simulated = {name: (SIMULATED, simulate(job, f, count)) for name, f in PROBLEMS.items()}
    _compare(job, "accuracy-functions", simulated, f"from the truth, over {count} samples")
    real = {name: (setting, _folds(job, name)) for name, setting in TABLES.items()}
    _compare(job, "accuracy-tables", real, f"over {FOLDS} folds")
