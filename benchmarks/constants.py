"""What other values of a fitted constant would do: python -m benchmarks.constants NAME --data DIR

The constants are in boulevard_core/uncertainty/constants.py. Each is tried on the study that it
matters to, on tables and seeds that the published figures do not rest on where there are such.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import distributions, explanations, pointwise, retraining
from benchmarks.problems import table_names
from benchmarks.report import Figures, averaged, print_table, repeat
from boulevard_core.uncertainty import constants


class Study(NamedTuple):
    folder: str
    names: Callable[[Path], list[str]]
    trial: Callable[..., Any]
    figures: Callable[[dict[str, list[Any]]], Figures]


def _first_half(folder: Path) -> list[str]:
    return [name for name in table_names(folder) if name < "m"]


RETRAINING = Study("assorted", _first_half, retraining.trial, retraining.figures_of)
POINTWISE = Study("", lambda _: list(pointwise.CHOSEN_ON), pointwise.trial, pointwise.figures_of)
STUDIES = {
    **dict.fromkeys(["LASTING_VARIANCE", "NOISE_POOLING", "DAMPING", "EVEN_EVIDENCE"], RETRAINING),
    **dict.fromkeys(
        ["SMOOTH_BIAS", "JUMP_STEP", "FLAT_STEEPNESS", "BEND_POWER", "JUMP_BIAS", "MOST_JUMP_BIAS"],
        POINTWISE,
    ),
    "CONTRIBUTION_FLOOR": Study("assorted", _first_half, explanations.contribution_trial, averaged),
    "BLANK_MARGIN": Study("assorted", _first_half, distributions.blank_trial, averaged),
}


def _with_value(folder: Path, table: str, seed: int, name: str, value: float) -> Any:
    setattr(constants, name, value)
    return STUDIES[name].trial(folder, table, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=STUDIES)
    parser.add_argument("--data", type=Path, required=True, help="CSV files, the target last")
    parser.add_argument("--values", type=float, nargs="+", help="by default, some around today's")
    parser.add_argument("--shuffles", type=int, default=20)
    args = parser.parse_args()
    study, rows = STUDIES[args.name], []
    folder, now = args.data / study.folder, getattr(constants, args.name)
    for value in args.values or now * np.array([0.7, 1, 1.4]):
        seeds = range(1, 1 + args.shuffles)
        figures = study.figures(
            repeat(_with_value, folder, study.names(folder), seeds, args.name, value)
        )
        keys = list(next(iter(figures.values())))
        columns = [[row[key] for row in figures.values()] for key in keys]
        cells = (f"{np.mean(c):.2f} ({min(c):.2f} to {max(c):.2f})" for c in columns)
        rows.append([f"{value:.3g}", *cells])
    print_table("The mean over the tables, and their range", [args.name, *keys], rows)


if __name__ == "__main__":
    main()
