"""How λ changes the error of rBLV and BLV."""

from dataclasses import replace

from benchmarks.paper.accuracy import PROBLEMS, SIMULATED, simulate
from benchmarks.paper.curves import BOULEVARDS, draw_curves, errors
from benchmarks.paper.job import COLOURS, Job, cells, legend_above, panels

RATES = [0.2, 0.5, 0.8]
STYLES = [(colour, dashes) for dashes in ("--", "-") for colour in COLOURS[: len(RATES)]]


def run(job: Job) -> None:
    count = job.count(2, least=1)
    variants = {
        f"{method}, λ = {rate}": (method, replace(SIMULATED, rate=rate))
        for method in BOULEVARDS
        for rate in RATES
    }
    figure, grid = panels(1, len(PROBLEMS), height=3.4)
    rows = []
    for axes, (name, function) in zip(grid.flat, PROBLEMS.items(), strict=True):
        splits = simulate(job, function, count)
        curves = {
            label: errors(method, splits, setting, job.rng)[1]
            for label, (method, setting) in variants.items()
        }
        draw_curves(axes, curves, STYLES)
        axes.set_title(name)
        rows.append([name, *cells((curve[-1] for curve in curves.values()), "#.3g")])
    grid[0, 0].set_ylabel("Test MSE")
    legend_above(figure)
    title = f"Test MSE after {SIMULATED.trees} trees, from the truth, over {count} samples"
    job.table(title, ["Data", *variants], rows)
    job.plot("rates", figure)
