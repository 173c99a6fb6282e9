"""Shuts out the workers of earlier releases, which cannot read this one's jobs.

Their heartbeat names no format, so it now fails, and with it all that they do to the queue.
"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute("LOCK TABLE workers")  # so that none signs in between the two steps
    op.execute("DELETE FROM workers")
    with op.batch_alter_table("workers") as workers:
        workers.add_column(sa.Column("job_format", sa.Integer(), nullable=False))
        workers.create_check_constraint("ck_workers_job_format", "job_format >= 3")
