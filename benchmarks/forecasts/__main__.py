"""python -m benchmarks.forecasts --data DIR [--only panels totals ...] [--statsforecast PYTHON]"""

import argparse
from pathlib import Path

from benchmarks.forecasts import accuracy, scale, totals
from benchmarks.report import machine

PARTS = ("panels", "scale", "totals", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--draws", type=int, default=10, help="models of each table, for totals")
    parser.add_argument("--statsforecast", type=Path, help="a Python that has that package")
    given = parser.parse_args()
    print(machine())
    if "panels" in given.only:
        accuracy.panels(given.data, given.statsforecast)
    if "scale" in given.only:
        scale.many_series(given.statsforecast)
    if "totals" in given.only:
        totals.coverage(given.data, given.draws)
    if "speed" in given.only:
        totals.speed(given.data)


if __name__ == "__main__":
    main()
