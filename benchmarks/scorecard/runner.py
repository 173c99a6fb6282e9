"""Running cases: the statistical ones side by side and through the cache, the timed ones alone."""

import hashlib
import json
import os
import sys
import sysconfig
import traceback
from collections import defaultdict, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.scorecard.fingerprint import fingerprint
from benchmarks.scorecard.product import Product
from benchmarks.scorecard.study import Figures, Results, Study, Table
from benchmarks.scorecard.worker import Worker

TIMED_THREADS = 2


class Case(NamedTuple):
    study: Study
    table: Table
    seed: int
    product: Product

    def __str__(self) -> str:
        return f"{self.study.name}, {self.table.name}, seed {self.seed}, {self.product.label}"

    def key(self) -> str:
        """A digest of all that the figures depend on."""
        measure = self.study.measure
        parts = [
            fingerprint(measure.__module__, measure.__name__),
            self.product.digests[self.study.subject],
            _libraries(),
            self.table.name,
            _contents(self.table.path) if self.table.path else "",
            self.seed,
        ]
        return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def _libraries() -> list[str]:
    installed = distributions(path=[sysconfig.get_path("purelib")])
    return sorted(f"{each.name} {each.version}" for each in installed)


@cache
def _contents(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


class Runner:
    """Keeps the figures of every case that it has run, and the names of those that failed."""

    def __init__(self, cache_folder: Path, processes: int) -> None:
        self._folder = cache_folder / "results"
        self._folder.mkdir(parents=True, exist_ok=True)
        self._processes = processes
        self._found: list[tuple[Case, Figures]] = []
        self.failed: list[Case] = []
        self.cost: dict[str, float] = defaultdict(float)
        """Each study's seconds of processor time, cached cases too."""

    def run(self, cases: Sequence[Case]) -> None:
        untimed = [case for case in cases if not case.study.timed]
        pending = deque(case for case in untimed if not self._recall(case))
        print(f"{len(untimed) - len(pending)} cases are in the cache.", file=sys.stderr)
        with ThreadPoolExecutor(self._processes) as pool:
            try:
                for job in [pool.submit(self._drain, pending, 1) for _ in range(self._processes)]:
                    job.result()
            finally:
                pending.clear()  # so that an interruption ends the other threads too
        # The commits and the peer take turns on each table, so that a slow spell hits all alike.
        timed = [case for case in cases if case.study.timed]
        timed.sort(key=lambda case: (case.table.name, case.seed))
        self._drain(deque(timed), TIMED_THREADS)

    def results(self, product: Product, studies: Sequence[Study]) -> Results:
        """That product's figures, with the peers'. A study none of whose cases ran has no rows."""
        results = {}
        for study in studies:
            rows = {
                (case.table.name, case.seed): figures
                for case, figures in self._found
                if case.study is study and (case.product is product or study.subject == "peer")
            }
            index = pd.MultiIndex.from_tuples(list(rows), names=["table", "seed"])
            frame = pd.DataFrame(list(rows.values()), index, dtype=float)
            results[study.name] = frame.sort_index().sort_index(axis="columns")
        return results

    def _drain(self, pending: deque[Case], threads: int) -> None:
        """Run cases one after another until none is left, with a process for each product."""
        workers: dict[Path, Worker] = {}
        try:
            while True:
                try:
                    case = pending.popleft()
                except IndexError:
                    return
                folder = case.product.folder
                self._run(case, workers.setdefault(folder, Worker(folder, threads)))
                print(f"{len(pending)} to go after {case}", file=sys.stderr, flush=True)
        finally:
            for worker in workers.values():
                worker.close()

    def _run(self, case: Case, worker: Worker) -> None:
        if case.study.fresh:
            worker.close()
        try:
            figures, seconds = worker.run(case.study.measure, case.table, case.seed)
        except Exception:
            print(f"FAILED: {case}\n{traceback.format_exc()}", file=sys.stderr)
            self.failed.append(case)
            return
        figures = {name: float(value) for name, value in figures.items()}
        self._keep(case, figures, seconds)
        if not case.study.timed:
            # Written whole and then renamed, so that an interruption leaves no half of a file.
            draft = self._file(case).with_suffix(f".{os.getpid()}-{id(worker)}")
            draft.write_text(json.dumps({"figures": figures, "seconds": seconds}))
            draft.replace(self._file(case))

    def _file(self, case: Case) -> Path:
        return self._folder / f"{case.key()}.json"

    def _recall(self, case: Case) -> bool:
        if not self._file(case).exists():
            return False
        self._keep(case, **json.loads(self._file(case).read_text()))
        return True

    def _keep(self, case: Case, figures: Figures, seconds: float) -> None:
        self._found.append((case, figures))
        self.cost[case.study.name] += seconds
