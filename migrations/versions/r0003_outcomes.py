"""What is remembered of each model's outcomes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "monitors",
        sa.Column("model_id", sa.Text()),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("n_outcomes", sa.BigInteger(), nullable=False),
        sa.Column("n_keys", sa.BigInteger(), nullable=False),
        sa.Column("coverage", sa.Double()),
        sa.Column("rmse", sa.Double(), nullable=False),
        sa.Column("log_loss", sa.Double()),
        sa.Column("correction", sa.LargeBinary(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("model_id", name="pk_monitors"),
        sa.ForeignKeyConstraint(
            ["model_id"], ["models.id"], name="fk_monitors_model_id", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "monitor_keys",
        sa.Column("model_id", sa.Text()),
        sa.Column("slot", sa.Integer()),
        sa.Column("key", sa.LargeBinary(), nullable=False),
        sa.Column("fingerprint", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("model_id", "slot", name="pk_monitor_keys"),
        sa.UniqueConstraint("model_id", "key", name="uq_monitor_keys_model_id_key"),
        sa.ForeignKeyConstraint(
            ["model_id"], ["monitors.model_id"], name="fk_monitor_keys_model_id", ondelete="CASCADE"
        ),
    )
