"""When a job's scheduled reconciliation began and ended, and why it failed."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("job", sa.Column("reconcile_started_at", sa.Double(), nullable=True))
    op.add_column("job", sa.Column("reconcile_ended_at", sa.Double(), nullable=True))
    op.add_column("job", sa.Column("reconcile_failed_at", sa.Double(), nullable=True))
    op.add_column("job", sa.Column("reconcile_failure", sa.String(), nullable=True))
