"""Makes the queue agree with the models, whatever has made them differ."""

import sqlalchemy as sa

from service.jobs import states
from service.jobs.queue import Queue
from service.logs import log
from service.storage.database import Database
from service.storage.orm import JOB_FORMAT, UNFINISHED, ModelRow

_UNFINISHED = (
    sa.select(ModelRow.id).where(ModelRow.status.in_(UNFINISHED)).order_by(ModelRow.position)
)


def sweep(database: Database, queue: Queue) -> None:
    """Queue every unfinished model that has no live job of this release or a later one, and delete
    the jobs that have ended.

    Two workers may do it at once. At worst a job then runs twice, and is published once.
    """
    # In this order: a model and its job are committed together, and the model finishes first.
    with database.transaction() as session:
        unfinished = list(session.scalars(_UNFINISHED))
    live = queue.live() if unfinished else {}
    for model_id in unfinished:
        if live.get(model_id, 0) < JOB_FORMAT:
            queue.remove([model_id])
            with database.transaction() as session:
                if states.requeue(session, model_id):
                    queue.add(session, model_id)
                    if model_id in live:
                        log.info("Taking over a job of an earlier release", model_id=model_id)
                    else:
                        log.warning("Queuing a model that had no job", model_id=model_id)
    queue.remove(queue.ended())
