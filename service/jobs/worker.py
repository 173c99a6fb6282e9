"""A worker: takes jobs from the queue, one at a time, and takes over those of dead workers."""

import contextlib
import threading
from pathlib import Path

from service.jobs import queue
from service.jobs.job import Job
from service.jobs.liveness import BEATS, Liveness
from service.jobs.trainer import Trainer, TrainerDied
from service.logs import log
from service.settings import Settings
from service.storage.database import OUTAGES, Database, reason

STOP_SECONDS = 2


class Worker:
    """Runs on threads of its own between `start` and `stop`."""

    def __init__(
        self,
        settings: Settings,
        database: Database,
        trainer: Trainer,
        health_file: Path | None = None,
    ) -> None:
        self.started = threading.Event()
        self._database = database
        self._trainer = trainer
        self._health_file = health_file
        self._beat_seconds = settings.worker_timeout_seconds / BEATS
        self._liveness = Liveness(database)
        self._stopping = threading.Event()
        self._busy = threading.Lock()
        self._thread = threading.Thread(target=self._main, name="worker", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Give up the running job, if any, for another worker or the next start to take."""
        self._stopping.set()
        self._trainer.kill()
        # Bounded, as the database may be away. The others then notice the silence instead.
        self._thread.join(STOP_SECONDS)

    def _main(self) -> None:
        failing = False
        while not self._stopping.is_set():
            try:
                self._beat()
                if failing:
                    log.info("The worker is back")
                failing = False
            except Exception as error:
                self._liveness.forget()
                if not failing and not self._stopping.is_set():
                    _log_failure(error)
                failing = True
            self._stopping.wait(self._beat_seconds)
        queue.stop_consuming()
        with self._busy, contextlib.suppress(*OUTAGES):
            self._liveness.sign_out()

    def _beat(self) -> None:
        if not self.started.is_set():
            self._trainer.wait_until_warm()
            self._liveness.beat()
            queue.start_consuming(self._database, self._liveness.worker_id, self._run)
            self.started.set()
            log.info("Worker started", worker=self._liveness.worker_id)
        self._liveness.beat()
        self._liveness.rescue(busy=self._busy.locked())
        if self._health_file:
            self._health_file.touch()
        if self._busy.acquire(blocking=False):
            try:
                self._keep_trainer()
            finally:
                self._busy.release()

    def _run(self, model_id: str) -> None:
        with self._busy:
            Job(model_id, self._database, self._trainer, self._stopping).run()
            self._keep_trainer()

    def _keep_trainer(self) -> None:
        if not self._stopping.is_set():
            self._trainer.revive()


def _log_failure(error: Exception) -> None:
    if isinstance(error, OUTAGES):
        log.warning("The worker cannot use the database, and keeps trying", cause=reason(error))
    elif isinstance(error, TrainerDied):
        log.warning("The training process died while starting; trying again", cause=str(error))
    else:
        log.exception("The worker's heartbeat failed", error)
