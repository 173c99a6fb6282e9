"""Models, their data and files, version counters, workers and job counts."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "models",
        sa.Column("position", sa.BigInteger().with_variant(sa.Integer(), "sqlite")),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("fraction", sa.Double(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("error", sa.Text()),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("finished_at", sa.DateTime(timezone=True)),
        sa.Column("idempotency_key", sa.Text()),
        sa.Column("fingerprint", sa.Text()),
        sa.Column("description", sa.JSON(), nullable=False),
        sa.Column("result", sa.JSON()),
        sa.Column("kernel", sa.JSON()),
        sa.PrimaryKeyConstraint("position", name="pk_models"),
        sa.UniqueConstraint("id", name="uq_models_id"),
        sa.UniqueConstraint("name", "version", name="uq_models_name_version"),
        sa.UniqueConstraint("idempotency_key", name="uq_models_idempotency_key"),
        sa.Index("ix_models_status", "status"),
    )
    op.create_table(
        "blob_parts",
        sa.Column("model_id", sa.Text()),
        sa.Column("kind", sa.Text()),
        sa.Column("part", sa.Integer()),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("model_id", "kind", "part", name="pk_blob_parts"),
        sa.ForeignKeyConstraint(
            ["model_id"], ["models.id"], name="fk_blob_parts_model_id", ondelete="CASCADE"
        ),
    )
    if op.get_bind().dialect.name == "postgresql":
        # Arrays of floats hardly compress, and trying takes longer than storing them.
        op.execute("ALTER TABLE blob_parts ALTER COLUMN data SET STORAGE EXTERNAL")
    op.create_table(
        "model_names",
        sa.Column("name", sa.Text()),
        sa.Column("last_version", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_model_names"),
    )
    op.create_table(
        "workers",
        sa.Column("id", sa.Text()),
        sa.Column("beats", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_workers"),
    )
    op.create_table(
        "job_outcomes",
        sa.Column("outcome", sa.Text()),
        sa.Column("jobs", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("outcome", name="pk_job_outcomes"),
    )
