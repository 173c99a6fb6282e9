"""What a deployment remembers of itself."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "deployment_marks",
        sa.Column("name", sa.Text()),
        sa.PrimaryKeyConstraint("name", name="pk_deployment_marks"),
    )
