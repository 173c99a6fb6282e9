"""Kinds of target beyond a plain number: python -m benchmarks.targets --data DIR"""

import argparse
import warnings
from pathlib import Path

from benchmarks.report import machine
from benchmarks.targets import amounts, classes, constraints
from boulevard_core.warming import warm_up

STUDIES = {
    "classes": classes.study,
    "exposure": amounts.exposure,
    "multiplicative": amounts.multiplicative,
    "choosing": amounts.choosing,
    "monotone": constraints.study,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="with assorted/, rough/, classes/")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--draws", type=int, default=3, help="of a made-up table, or folds of five")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print(f"{args.draws} draws; {machine()}")
    warm_up()
    with warnings.catch_warnings(action="ignore"):
        for name in args.only:
            STUDIES[name](args.data, range(100 * args.seed, 100 * args.seed + args.draws))


if __name__ == "__main__":
    main()
