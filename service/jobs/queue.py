"""The durable queue. DBOS is used here and nowhere else.

A workflow is one call with a model's id, and it may run more than once. What has happened to the
job is kept in the model's row, not in DBOS.
"""

from collections.abc import Callable

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer
from sqlalchemy.orm import Session

from service.storage.database import Database

APPLICATION = "boulevard"
QUEUE = "training"
WORKFLOW = "train"
# DBOS runs a job only under the version that began it, so this stays the same in every release.
VERSION = "1"
POLL_SECONDS = 0.04


class LeaveUnfinished(BaseException):
    """Ends a run with no outcome, so that the job is recovered. DBOS would record an Exception."""


def _url(database: Database) -> str:
    return database.url.render_as_string(hide_password=False)


def _client(database: Database) -> DBOSClient:
    return DBOSClient(
        system_database_engine=database.engine,
        application_name=APPLICATION,
        serializer=DBOSPortableJSONSerializer(),
        retry_connection_errors=False,
        lazy=True,
    )


def migrate(database: Database) -> None:
    DBOS.migrate(_url(database))
    _client(database).register_queue(QUEUE, worker_concurrency=1, polling_interval_sec=POLL_SECONDS)


class Queue:
    def __init__(self, database: Database) -> None:
        self._client = _client(database)

    def add(self, session: Session, model_id: str) -> None:
        """The job exists if and only if the session's transaction commits."""
        self._client.enqueue_in_transaction(
            session,
            {
                "queue_name": QUEUE,
                "workflow_name": WORKFLOW,
                "workflow_id": model_id,
                "app_version": VERSION,
            },
            model_id,
        )

    def holders(self) -> set[str]:
        """The workers that have taken a job and not finished it."""
        taken = self._client.list_workflows(status="PENDING", load_input=False, load_output=False)
        return {workflow.executor_id for workflow in taken if workflow.executor_id}


def start_consuming(database: Database, worker_id: str, run: Callable[[str], None]) -> None:
    """Call `run` with each queued model's id, one at a time, on a background thread."""
    DBOS(
        config={
            "name": APPLICATION,
            "application_version": VERSION,
            "executor_id": worker_id,
            "system_database_url": _url(database),
            "sys_db_pool_size": 4,
            "serializer": DBOSPortableJSONSerializer(),
            "run_migrations": False,
            "use_listen_notify": False,
            "notification_listener_polling_interval_sec": 0.25,
            "log_level": "WARNING",
        }
    )

    # The job counts its own attempts, so that giving up leaves a reason on the model.
    @DBOS.workflow(name=WORKFLOW, max_recovery_attempts=None)
    def train(model_id: str) -> None:
        run(model_id)

    try:
        DBOS.launch()
    except BaseException:
        stop_consuming()
        raise


def stop_consuming() -> None:
    DBOS.destroy(destroy_registry=True)


def recover(worker_ids: list[str]) -> None:
    """Put the jobs that these workers hold back in the queue, in their old places."""
    DBOS.recover_workflows(worker_ids)
