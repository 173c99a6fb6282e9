"""Independent fits side by side, with progress, and one way to stop them all."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from boulevard_core import cgroups

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[str, float], None]


def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, (cores, _cpu_limit())), default=1)


_cpu_limit = cache(cgroups.cpu_limit)  # Reading it takes longer than predicting a row.


_blas = cache(lambda: ThreadpoolController().select(user_api="blas"))
_blas_limits: list[Any] = []
_blas_lock = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's own threads spin while they wait, on the cores that ours need."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:  # last in, first out, so that fits side by side restore what they found
            _blas_limits.pop().restore_original_limits()


class Stopped(Exception):
    """Nobody wants the result any more."""


_is_unwanted: ContextVar[Callable[[], bool]] = ContextVar("is_unwanted", default=bool)


@contextmanager
def stopping_if(is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """Once that is true, the next `checkpoint` on this thread raises `Stopped`."""
    token = _is_unwanted.set(is_unwanted)
    try:
        yield
    finally:
        _is_unwanted.reset(token)


def checkpoint() -> None:
    """Every loop that can run for seconds to answer a question calls it."""
    if _is_unwanted.get()():
        raise Stopped


class Workers:
    """No result depends on `threads`: every job has its own seed, and results keep their order."""

    def __init__(self, threads: int | None = None, progress: Progress | None = None) -> None:
        self._threads = threads or available_threads()
        self._progress = progress
        self._lock = threading.Lock()
        self._failure: BaseException | None = None
        self._stage, self._start, self._end, self._work, self._done = "starting", 0.0, 0.0, 1.0, 0.0

    def begin(self, stage: str, until: float, work: float = 1.0) -> None:
        """Start a stage of about this much work, which ends at the fraction `until`."""
        self._stage, self._start, self._end = stage, self._end, until
        self._work, self._done = work, 0.0
        self.tick(0)

    def tick(self, work: float) -> None:
        if self._failure is not None:
            raise self._failure
        if self._progress is not None:
            with self._lock:
                self._done += work
                share = min(1.0, self._done / self._work)
                self._progress(self._stage, self._start + share * (self._end - self._start))

    def check_in(self, _work: float) -> None:
        """For a job whose work is not counted to call often, so that it can be stopped."""
        self.tick(0)

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
        if self._threads == 1:
            return [function(job) for job in jobs]

        def guarded(job: Job) -> Result:
            try:
                return function(job)
            except BaseException as failure:
                self._failure = self._failure or failure
                raise

        with ThreadPoolExecutor(self._threads) as pool:
            try:
                return list(pool.map(guarded, jobs))
            except BaseException as failure:  # Ctrl-C too: the running jobs stop at their next tick
                self._failure = self._failure or failure
                raise


class Task(Generic[Result]):
    """`result` is there once its batch has run."""

    result: Result

    def __init__(self, work: Callable[[], Result]) -> None:
        self.work = work


class Batch:
    """Jobs of different kinds that make up one stage. They start in the order they were added."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._tasks: list[Task[Any]] = []

    def add(self, function: Callable[..., Result], *arguments: Any) -> Task[Result]:
        self._tasks.append(Task(partial(function, *arguments)))
        return self._tasks[-1]

    def run(self, stage: str, until: float) -> None:
        def finish(task: Task[Any]) -> None:
            task.result = task.work()
            self._workers.tick(1)

        self._workers.begin(stage, until, work=len(self._tasks))
        self._workers.map(finish, self._tasks)
