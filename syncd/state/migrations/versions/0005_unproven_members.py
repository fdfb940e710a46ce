"""Marks the memberships that the target may have ended by itself."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("membership", sa.Column("unproven_at", sa.Double(), nullable=True))
    marked = sa.text("unproven_at IS NOT NULL")
    op.create_index(
        "membership_unproven", "membership", ["job", "unproven_at"], sqlite_where=marked, postgresql_where=marked
    )
