"""The paper's studies as tables and plots: python -m benchmarks.paper --data DIR --out DIR"""

import argparse
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.paper import accuracy, deviations, normality, rates, reproduction, ridge
from benchmarks.paper.job import Job
from benchmarks.report import machine

STUDIES = {
    "accuracy": accuracy.run,
    "rates": rates.run,
    "ridge": ridge.run,
    "normality": normality.run,
    "deviations": deviations.run,
    "reproduction": reproduction.run,
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    files = [f"{name}.csv" for name in accuracy.TABLES]
    parser.add_argument(
        "--data", type=Path, required=True, help=f"has {', '.join(files)}, the target last"
    )
    parser.add_argument("--out", type=Path, required=True, help="for STUDY.md and the plots")
    parser.add_argument("--only", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    parser.add_argument(
        "--effort", type=float, default=1.0, help="multiplies the repetitions; 0 is a quick check"
    )
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    missing = [name for name in files if not (args.data / name).is_file()]
    if missing and "accuracy" in args.only:
        parser.error(f"{args.data} lacks {', '.join(missing)}. Add them, or choose with --only.")
    return args


def main() -> None:
    args = _arguments()
    args.out.mkdir(parents=True, exist_ok=True)
    for index, (name, study) in enumerate(STUDIES.items()):
        if name not in args.only:
            continue
        # A stream for each study, so that its figures do not depend on which others ran.
        job = Job(args.data, args.out, args.effort, np.random.default_rng([args.seed, index]))
        started = time.process_time()
        with threadpool_limits(1):
            study(job)
        cost = f"{time.process_time() - started:.0f} CPU seconds; {machine()}"
        text = f"## {name}\n\nSeed {args.seed}; {cost}.\n{job.markdown.getvalue()}"
        (args.out / f"{name}.md").write_text(text, encoding="utf-8")
        print(text, flush=True)


if __name__ == "__main__":
    main()
