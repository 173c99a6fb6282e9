"""A process that runs cases on one copy of the product.

This module imports no numerical library, since they read the number of threads as they load.
"""

import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from benchmarks.scorecard.product import PACKAGES

THREAD_SETTINGS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"]


class Worker:
    """The process starts with the first case, and again after `close` or a crash."""

    def __init__(self, folder: Path, threads: int) -> None:
        self._folder = folder
        self._threads = threads
        self._pool: ProcessPoolExecutor | None = None

    def run(self, measure: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
        """What the function returns there, and the seconds of processor time that it took."""
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(1, context, _start, (self._folder, self._threads))
        try:
            return self._pool.submit(_call, self._folder, measure, arguments).result()
        except BrokenProcessPool:
            self.close()
            raise

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None


def _start(folder: Path, threads: int) -> None:
    sys.path.insert(0, str(folder))
    os.environ.update(dict.fromkeys(THREAD_SETTINGS, str(threads)))
    warnings.simplefilter("ignore")  # the product's advice on the tables, which one part counts


def _call(folder: Path, measure: Callable[..., Any], arguments: tuple) -> tuple[Any, float]:
    start = time.process_time()
    found = measure(*arguments)
    verify_imports(folder)
    return found, time.process_time() - start


def verify_imports(folder: Path) -> None:
    """Fail if any module of the product came from elsewhere, such as from an installed copy."""
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if name.split(".")[0] in PACKAGES else None
        if file and not Path(file).is_relative_to(folder):
            raise ImportError(f"{name} was imported from {file}, and not from {folder}.")
