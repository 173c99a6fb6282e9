"""Coverage beside the peers: python -m benchmarks.quality --data DIR

Set PEER_CACHE to a folder to keep the peers' answers from one run to the next.
"""

import argparse
from pathlib import Path

from benchmarks import distributions, independent, pointwise, retraining
from benchmarks.dependence import declared, undeclared
from benchmarks.report import machine

PARTS = {
    "rows": independent.rows,
    "large": independent.large,
    "retraining": retraining.retraining,
    "pointwise": pointwise.pointwise,
    "groups": declared.groups,
    "time": declared.time,
    "weights": declared.weights,
    "suspects": undeclared.suspects,
    "distributions": distributions.distributions,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="CSV files, the target last")
    parser.add_argument("--shuffles", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000, help="of the first shuffle")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--boulevard-boosting", type=Path, metavar="PYTHON", help="that has it")
    args = parser.parse_args()
    print(f"{args.shuffles} shuffles; {machine()}")
    for name in args.only:
        PARTS[name](args.data, range(args.seed, args.seed + args.shuffles), not args.no_peers)
    if args.boulevard_boosting:
        independent.authors(args.data, args.seed, args.boulevard_boosting)


if __name__ == "__main__":
    main()
