"""Coverage where features meet, on known truth: python -m benchmarks.combinations"""

import argparse
from pathlib import Path

from sklearn.utils.parallel import Parallel, delayed

from benchmarks import pointwise, retraining
from benchmarks.combinations.cells import covering
from benchmarks.combinations.trial import trial
from benchmarks.report import Check, averaged, machine, print_checks, print_figures

COLUMNS = {
    "prediction": "Prediction 90%",
    "reported": "Reported",
    "sets": "Sets 90%",
    "reproduction": "Reproduction 95%",
    "confidence": "Confidence 95%",
}
CHECKS = [
    Check("90% prediction coverage, each", "plain", 85, 95),
    Check("The same where ties force more", "tied", 85, 100),
    Check("The same with `time`", "timed", 80, 95),
    Check("The same with both ties and `time`", "tied and timed", 80, 100),
    Check("Its distance from what the model reports, each", "distance", 0, 5),
    Check("90% sets, each", "sets", 85, 95),
    Check("95% reproduction coverage, each", "reproduction", 91, 98.5),
    Check("95% confidence coverage, each", "confidence", 88, 100),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the cells, and of their tables")
    parser.add_argument("--only", nargs="+", default=[], help="choices that a cell must have")
    parser.add_argument("--data", type=Path, help="adds retraining, and confidence point by point")
    args = parser.parse_args()
    cells = [cell for cell in covering(args.seed) if set(args.only) <= set(cell)]
    seeds = range(1000 * args.seed, 1000 * args.seed + args.draws)
    jobs = (delayed(trial)(cell, seed, args.rows) for cell in cells for seed in seeds)
    results = iter(Parallel(n_jobs=-1)(jobs))
    figures = averaged({str(cell): [next(results) for _ in seeds] for cell in cells})
    title = (
        f"Scheme, loss, weights, copies, blanks, category, extra: {args.draws} draws; {machine()}"
    )
    print_figures(title, figures, COLUMNS)
    for cell, row in zip(cells, figures.values(), strict=True):
        if "prediction" in row:
            kind = " and ".join(
                ["tied"] * (cell.loss in ("poisson", "tweedie")) + ["timed"] * cell.timed
            )
            row[kind or "plain"] = row["prediction"]
            row["distance"] = abs(row["prediction"] - row["reported"])
    print_checks(figures, *CHECKS)
    if args.data:
        for study in (retraining.retraining, pointwise.pointwise):
            study(args.data, range(1000, 1020), False)


if __name__ == "__main__":
    main()
