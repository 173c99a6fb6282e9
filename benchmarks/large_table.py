"""One fit of a large table, in a process of its own so that the peak of memory is that fit's.

Each library is imported only in the process that uses it.
"""

import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Fitted(NamedTuple):
    seconds: float
    peak_mb: float
    """With the imports and the caller's own table."""
    rmse: float
    """On new rows."""


def friedman(n_rows: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Friedman's first function of five columns among twenty, with noise."""
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, 20))
    a, b, c, d, e = X.T[:5]
    y = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e + rng.normal(size=n_rows)
    return X, y


def peak_mb(pid: int | str = "self") -> float:
    found = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[0]) / 1024 if found else 0.0  # a process that has ended has none


def _fit(library: str, n_rows: int, threads: int) -> Fitted:
    if library == "lightgbm":
        from benchmarks import peers

        model = peers.lightgbm(threads)
    else:
        from boulevard_core import BoulevardRegressor
        from boulevard_core.warming import warm_up

        warm_up()
        model = BoulevardRegressor(n_jobs=threads)
    X, y = friedman(n_rows)
    start = time.perf_counter()
    model.fit(X, y)
    seconds, peak = time.perf_counter() - start, peak_mb()
    X, y = friedman(100_000, seed=1)
    return Fitted(seconds, peak, float(np.sqrt(np.mean((model.predict(X) - y) ** 2))))


def fit(library: str, n_rows: int, threads: int) -> Fitted:
    command = [sys.executable, "-m", __name__, library, str(n_rows), str(threads)]
    return Fitted(*map(float, subprocess.check_output(command, text=True).split()))


if __name__ == "__main__":
    print(*_fit(sys.argv[1], *map(int, sys.argv[2:])))
